//! One look: the real rules on what to read and what it proves, with the answers that the model's wallet gives.

use super::wallet::{Post, Receipts};
use super::world::{Entry, World};
use super::{Assumption, Server, Setting};
use crate::open_payments::payer::look::{Look, Read, Reading, Step, Whereabouts};
use crate::open_payments::payer::rules::Observation;
use crate::open_payments::rafiki::LookupRefusal;
use crate::open_payments::receiver::Expiry;

/// What happens to one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReadFate {
    Answered,
    /// Answered, to a payer who knows when the receiver expires. A journal that had lost the payment does not.
    AnsweredKnowingExpiry,
    /// The wallet says no without saying why: a rate limit, or a key that it no longer lists.
    Refused,
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Looking {
    look: Look,
    next_read: Read,
    /// As it was when the look began.
    is_long_expired: bool,
    /// The payment that the wallet has shown.
    pub(super) found: Option<Post>,
}

impl Looking {
    pub(super) fn start(entry: &Entry, world: &World, setting: &Setting) -> Self {
        let whereabouts = match (entry.progress.is_found, setting.assumes(Assumption::WalletStays)) {
            (true, _) => Whereabouts::Known,
            (false, true) => Whereabouts::Predicted,
            (false, false) => Whereabouts::PredictedAfterMove,
        };
        let (look, next_read) = Look::start(whereabouts);
        Self { look, next_read, is_long_expired: entry.quote < world.wallet.clock.long_expired, found: None }
    }

    /// Does the next read. Gives the look's result if that was its last.
    pub(super) fn read(
        &mut self,
        fate: ReadFate,
        key: usize,
        entry: &Entry,
        world: &mut World,
        setting: &Setting,
    ) -> Option<Observation> {
        let has_paused =
            matches!(self.next_read, Read::Receiver { after_pause: true } | Read::PaymentAgain { after_pause: true });
        if has_paused && setting.assumes(Assumption::BookingIsPrompt) {
            world.wallet.book();
        }
        let reading = match (self.next_read, fate) {
            (Read::Receiver { .. }, _) => self.read_receiver(fate, entry, world, setting),
            _ if world.grant.is_none() => Reading::Refused(LookupRefusal::NoReply),
            (_, ReadFate::Lost) => Reading::Refused(LookupRefusal::NoReply),
            (_, ReadFate::Refused) => Reading::Refused(LookupRefusal::Unexplained),
            (_, ReadFate::Answered | ReadFate::AnsweredKnowingExpiry) => self.read_payment(key, entry, world, setting),
        };
        match self.look.step(reading, &entry.progress, self.is_long_expired) {
            Step::Read(next_read) => {
                self.next_read = next_read;
                None
            }
            Step::Done(observation) => Some(observation),
        }
    }

    fn read_payment(&mut self, key: usize, entry: &Entry, world: &World, setting: &Setting) -> Reading {
        let payment = world.wallet.payment_of(key);
        if self.next_read == Read::PaymentAtItsUrl && !entry.progress.is_found {
            let has_our_quote = payment.is_some_and(|payment| payment.post.quote == entry.quote);
            match setting.server {
                Server::Rafiki { .. } if has_our_quote => {}
                Server::Rafiki { .. } | Server::Lookalike => return Reading::Refused(LookupRefusal::NoSuchPayment),
                Server::Other => return Reading::Refused(LookupRefusal::UnknownPath),
            }
        }
        let Some(payment) = payment else { return Reading::NotThere };
        self.found = Some(payment.post);
        Reading::Payment(payment.as_shown(setting))
    }

    fn read_receiver(&self, fate: ReadFate, entry: &Entry, world: &World, setting: &Setting) -> Reading {
        if !setting.assumes(Assumption::ReceiverAnswers) {
            return Reading::Failed;
        }
        let quote = self.found.map_or(entry.quote, |post| post.quote);
        match (fate, world.wallet.receiver(quote, setting)) {
            (ReadFate::Refused | ReadFate::Lost, _) => Reading::Failed,
            (_, Receipts::Holds { received, stage }) => Reading::Holds { received, stage },
            (ReadFate::Answered, Receipts::Vanished) => Reading::Vanished(Expiry::Unknown),
            (ReadFate::AnsweredKnowingExpiry, Receipts::Vanished) => Reading::Vanished(Expiry::Passed),
        }
    }
}
