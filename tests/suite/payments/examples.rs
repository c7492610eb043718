//! The specification's example values, and a server that replays them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::*;

pub const ID: &str = "b51ec534-ee48-4575-b6a9-ead2955b8069";
pub const CONDITION: &str = "cc:0:3:wey2IMPk-3MsBpbOcObIbtgIMs0f7uBMGwebg1qUeyw:32";
pub const CONDITION_AS_URI: &str =
    "ni:///sha-256;wey2IMPk-3MsBpbOcObIbtgIMs0f7uBMGwebg1qUeyw?fpt=preimage-sha-256&cost=32";
pub const FULFILLMENT: &str = "cf:0:qUAo3BNo49adBtbYTab2L5jAWLpAhnrkNQamsMYjWvM";
pub const PAYEE: &str = r#"{"type": "payee", "account": "ilpdemo.red.bob", "currency_code": "USD", "currency_symbol": "$",
    "name": "Bob Dylan", "image_url": "https://red.ilpdemo.org/api/receivers/bob/profile_pic.jpg"}"#;
pub const TIMED_OUT: &str =
    r#"{"errorId": "FulfillmentFailedTimeout", "message": "Transfer timed out", "debug": {"message": "late"}}"#;

pub fn invoice() -> Value {
    json!({
        "type": "invoice", "account": "ilpdemo.red.amazon.111-7777777-1111111", "currency_code": "USD",
        "currency_symbol": "$", "amount": "10.40", "status": "unpaid",
        "invoice_info": "https://www.example.com/gp/your-account/order-details?ie=UTF8&orderID=111-7777777-1111111",
    })
}

pub fn setup() -> Value {
    json!({
        "address": "ilpdemo.red.bob.b9c4ceba-51e4-4a80-b1a7-2972383e98af", "destination_amount": "10.40",
        "source_amount": "9.00", "expires_at": "2016-08-16T12:00:00Z", "data": {"sender_identifier": "9809890190934023"},
        "additional_headers": "asdf98zxcvlknannasdpfi09qwoijasdfk09xcv009as7zxcv", "condition": CONDITION,
    })
}

pub fn with(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    object[name] = value.into();
    object
}

pub fn executed() -> Value {
    with(with(setup(), "status", "executed"), "fulfillment", FULFILLMENT)
}

pub fn report(status: &str) -> Vec<Step> {
    Reply::json(if status == "executed" { executed() } else { with(setup(), "status", status) }).into()
}

pub fn status(code: u16, body: &str) -> Vec<Step> {
    Reply::new(code, body).into()
}

/// What the server says. Each list is used in turn, and its last reply from then on. A lookup before any PUT gets 404.
pub struct Script {
    pub receiver: Value,
    pub setup: Value,
    pub puts: Vec<Vec<Step>>,
    pub gets: Vec<Vec<Step>>,
}

pub struct Bank {
    pub mock: Mock,
    pub script: Arc<Mutex<Script>>,
}

impl Bank {
    pub async fn start(puts: Vec<Vec<Step>>, gets: Vec<Vec<Step>>) -> Self {
        let setup = with(setup(), "expires_at", "2100-01-01T00:00:00Z");
        let script = Arc::new(Mutex::new(Script { receiver: invoice(), setup, puts, gets }));
        let shared = script.clone();
        let has_put = AtomicBool::new(false);
        let mock = Mock::start(move |request| {
            let script = &mut *shared.lock().unwrap();
            let replies = match (&*request.method, request.path()) {
                (_, "/v1/query") => return Reply::json(&script.receiver).into(),
                (_, "/v1/setup") => return Reply::new(201, script.setup.to_string()).into(),
                ("PUT", _) => {
                    has_put.store(true, Ordering::SeqCst);
                    &mut script.puts
                }
                _ if !has_put.load(Ordering::SeqCst) => return status(404, ""),
                _ => &mut script.gets,
            };
            if replies.len() > 1 { replies.remove(0) } else { replies[0].clone() }
        });
        Self { mock: mock.await, script }
    }

    pub fn edit(&self, change: impl FnOnce(&mut Script)) {
        change(&mut self.script.lock().unwrap());
    }

    pub fn sent(&self, method: &str) -> Vec<mock::Request> {
        self.mock.requests().into_iter().filter(|request| request.method == method).collect()
    }
}
