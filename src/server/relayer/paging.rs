//! Decides which page a request means, and which pages its `Link` header names. Both versions' routers use it.

use std::sync::Arc;

use crate::http::Query;
use crate::relayer::{PageRequest, ValidationCode};
use crate::server::{Rejection, Response, Result, reply};

#[derive(Clone)]
pub(super) struct Paging {
    size_name: &'static str,
    pub(super) max_per_page: u64,
    /// Empty for relative links, which are right under any mount point or proxy.
    link_base: Arc<str>,
}

/// What is known of a listing's length.
pub(super) enum Extent {
    Total(u64),
    /// v0 has no total; a full page may have another after it.
    PageLength(usize),
}

impl Paging {
    pub(super) fn new(size_name: &'static str, max_per_page: u64) -> Self {
        Self { size_name, max_per_page, link_base: "".into() }
    }

    pub(super) fn set_max_per_page(&mut self, records: u64) {
        self.max_per_page = records.max(1);
    }

    pub(super) fn set_public_url(&mut self, url: &str) {
        self.link_base = format!("{}/", url.trim_end_matches('/')).into();
    }

    pub(super) fn read(&self, query: &Query) -> Result<PageRequest> {
        let default = PageRequest::default();
        let page = read_number(query, "page", default.page, u64::MAX)?;
        let per_page = read_number(query, self.size_name, default.per_page, self.max_per_page)?;
        Ok(PageRequest::new(page, per_page))
    }

    pub(super) fn link(
        &self,
        mut response: Response,
        path: &str,
        query: &Query,
        request: PageRequest,
        extent: Extent,
    ) -> Response {
        let PageRequest { page, per_page } = request;
        let last = match extent {
            Extent::Total(total) => Some(total.div_ceil(per_page).max(1)),
            Extent::PageLength(_) => None,
        };
        let has_next = match extent {
            Extent::Total(total) => page < total.div_ceil(per_page),
            Extent::PageLength(length) => length as u64 >= per_page,
        };
        let filters = query.without("page").without(self.size_name);
        // A bare query keeps the request's own path, under any mount point and with or without a last slash.
        let target = if self.link_base.is_empty() { String::new() } else { format!("{}{path}", self.link_base) };
        let link = |(relation, page): (&str, Option<u64>)| {
            let query = filters.clone().with("page", page?).with(self.size_name, per_page);
            Some(format!("<{target}?{}>; rel=\"{relation}\"", query.as_str()))
        };
        let next = if has_next { page.checked_add(1) } else { None };
        let previous = if page > 1 { Some(page - 1) } else { None };
        let pages = [("next", next), ("prev", previous), ("first", Some(1)), ("last", last)];
        let links: Vec<String> = pages.into_iter().filter_map(link).collect();
        reply::set(&mut response, http::header::LINK, links.join(", "));
        response
    }
}

/// A parameter from 1 to `max`. A negative number is out of range, which is another complaint than not being a number.
fn read_number(query: &Query, name: &str, default: u64, max: u64) -> Result<u64> {
    let Some(text) = query.get(name) else { return Ok(default.min(max)) };
    let digits = text.strip_prefix('-').unwrap_or(&text);
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Rejection::invalid_field(name, ValidationCode::INCORRECT_FORMAT, "Expected a whole number"));
    }
    match text.parse() {
        Ok(number) if (1..=max).contains(&number) => Ok(number),
        _ => Err(Rejection::invalid_field(name, ValidationCode::VALUE_OUT_OF_RANGE, format!("Expected 1 to {max}"))),
    }
}
