//! The bank's own part: its accounts, invoices, fee and transfer.

use deadpool_postgres::Pool;
use walletwire::payments::{FixedAmount, InvoiceStatus, QuoteRequest, Receiver};
use walletwire::server::payments::{KnownReceiver, Ledger, Transfer};
use walletwire::server::{Context, Rejection, Result};
use walletwire::{Decimal, async_trait};

use crate::postgres::{Parameters, Session, Type, holder_of, read};

const RECEIVER_URLS: &str = "https://bank.example/";
const FEE_CENTS: i64 = 1;

pub struct Bank(pub Pool);

fn refuse(code: &str, reason: &str) -> Rejection {
    Rejection::new(422, reason).with_code(code)
}

fn to_cents(dollars: Decimal) -> Result<i64> {
    let cents = dollars.checked_mul(Decimal::ONE_HUNDRED).filter(Decimal::is_integer);
    let cents = cents.and_then(|cents| i64::try_from(cents).ok()).filter(|cents| *cents < 10_i64.pow(15));
    cents.ok_or_else(|| refuse("BadAmount", "An amount is a whole number of cents, below 10^15"))
}

fn to_dollars(cents: i64) -> Decimal {
    Decimal::new(cents, 2)
}

#[async_trait]
impl Ledger for Bank {
    type Transaction = Session;

    async fn caller(&self, context: &Context) -> Result<String> {
        holder_of(&self.0, "accounts", context.bearer_token()).await
    }

    async fn receiver(&self, _: &str, url: &str) -> Result<Option<KnownReceiver>> {
        let Some((kind, name)) = url.strip_prefix(RECEIVER_URLS).and_then(|id| id.split_once('/')) else {
            return Ok(None);
        };
        let sql = match kind {
            "accounts" => "SELECT FROM accounts WHERE name = $1",
            "invoices" => "SELECT cents, cancelled FROM invoices WHERE number = $1",
            _ => return Ok(None),
        };
        let Some(row) = read(&self.0, sql, &[(&name, Type::TEXT)]).await?.pop() else { return Ok(None) };
        let address = format!("example.bank.{kind}.{name}");
        let mut receiver = if kind == "accounts" {
            Receiver::payee(address, "USD", name)
        } else {
            let status = if row.get("cancelled") { InvoiceStatus::Cancelled } else { InvoiceStatus::Unpaid };
            Receiver::invoice(address, "USD", to_dollars(row.get("cents")), status)
        };
        receiver.currency_symbol = Some("$".to_owned());
        Ok(Some(KnownReceiver::new(format!("{kind}/{name}"), receiver)))
    }

    async fn price(&self, _: &str, request: &QuoteRequest) -> Result<Decimal> {
        Ok(to_dollars(match request.amount {
            FixedAmount::Destination(amount) => to_cents(amount)? + FEE_CENTS,
            FixedAmount::Source(amount) => to_cents(amount)? - FEE_CENTS,
        }))
    }

    async fn transfer(&self, transaction: &mut Session, transfer: &Transfer) -> Result<()> {
        let payer = &transfer.caller;
        let cost = to_cents(transfer.source_amount)?;
        let cents = to_cents(transfer.destination_amount)?;
        let payee: String = match transfer.receiver_id.split_once('/') {
            Some(("accounts", name)) => name.to_owned(),
            other => {
                // The lock keeps the invoice from being cancelled or changed before this commits.
                let open = "SELECT payee FROM invoices WHERE number = $1 AND cents = $2 AND NOT cancelled FOR SHARE";
                let number = other.map(|(_, number)| number);
                let row = transaction.row(open, &[(&number, Type::TEXT), (&cents, Type::INT8)]).await;
                let row = row.map_err(Rejection::from_error)?;
                row.ok_or_else(|| refuse("InvoiceMismatch", "The invoice was cancelled or changed"))?.get(0)
            }
        };
        // Every transfer takes its accounts in the order of their names, so that no two wait for each other.
        let mut changes = [(payer.as_str(), -cost), (payee.as_str(), cents), ("fees", cost - cents)];
        changes.sort_unstable();
        for (account, change) in changes {
            let update = "UPDATE accounts SET cents = cents + $2 WHERE name = $1 AND cents + $2 >= 0 RETURNING 1";
            let updated = transaction.row(update, &[(&account, Type::TEXT), (&change, Type::INT8)]).await;
            if updated.map_err(Rejection::from_error)?.is_none() {
                return Err(match change {
                    ..0 => refuse("InsufficientFunds", "The account holds too little"),
                    _ => refuse("AccountClosed", "The receiver's account is closed"),
                });
            }
        }
        let insert = "INSERT INTO transfers VALUES ($1, $2, $3, $4, $5, $6)";
        let id = transfer.payment_id.as_str();
        let fee = cost - cents;
        let values: &Parameters<'_> = &[
            (payer, Type::TEXT),
            (&id, Type::TEXT),
            (&transfer.receiver_id, Type::TEXT),
            (&payee, Type::TEXT),
            (&cents, Type::INT8),
            (&fee, Type::INT8),
        ];
        transaction.rows(insert, values).await.map_err(Rejection::from_error)?;
        Ok(())
    }
}
