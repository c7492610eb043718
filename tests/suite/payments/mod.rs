mod accounts;
mod arguments;
mod backups;
mod client;
mod conditions;
mod damage;
pub mod examples;
mod journal;
pub mod ledger;
pub mod listing;
mod network;
mod other_sqlite;
mod payer;
mod simulation;
mod store_check;
mod tracing;
mod upgrade;

use walletwire::payments::{Client, PayRequest};

use crate::support::*;

pub const INVOICE_URL: &str = "https://dfsp.example/api/receivers/invoices/109820394812309-2345";

pub fn client(url: &str) -> Client {
    Client::builder(url).http(http()).build().unwrap()
}

pub fn request(key: &str) -> PayRequest {
    PayRequest::new(key, INVOICE_URL, "9809890190934023", "USD", dec("9"))
}
