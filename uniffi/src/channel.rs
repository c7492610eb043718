//! The settings of a WebSocket subscription.

use std::sync::Arc;
use std::time::Duration;

use sdk::relayer;

use crate::arguments::Given;

/// How a WebSocket subscription is kept alive. Its URL, which may hold a key, is never shown.
#[derive(uniffi::Object)]
pub(crate) struct ChannelOptions(relayer::ChannelOptions);

#[uniffi::export]
impl ChannelOptions {
    /// `url` is the socket's, if it is not the client's own. Credentials go only to the client's origin.
    ///
    /// A connection is replaced if it is silent for `ping_interval` (default: 15 s) after a ping, or brings no update
    /// for `data_timeout`. Past `max_buffered_bytes` (4 MiB), what waits for a slow reader is dropped for a `resync`.
    ///
    /// @keyword_only url
    #[uniffi::constructor(default(url = None, ping_interval = None, data_timeout = None, max_buffered_bytes = None))]
    fn new(
        url: Option<String>,
        ping_interval: Option<Duration>,
        data_timeout: Option<Duration>,
        max_buffered_bytes: Option<u32>,
    ) -> Self {
        let options = relayer::ChannelOptions::new()
            .given(url, relayer::ChannelOptions::url)
            .given(ping_interval, relayer::ChannelOptions::ping_interval)
            .given(data_timeout, relayer::ChannelOptions::data_timeout)
            .given(max_buffered_bytes.map(|bytes| bytes as usize), relayer::ChannelOptions::max_buffered_bytes);
        Self(options)
    }
}

pub(crate) fn or_default(options: &Option<Arc<ChannelOptions>>) -> relayer::ChannelOptions {
    options.as_ref().map(|options| options.0.clone()).unwrap_or_default()
}
