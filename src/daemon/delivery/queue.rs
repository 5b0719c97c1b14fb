//! Which event is tried next, and when one is given up. It does no I/O, and is told the time.
//!
//! Each user has one event under way at most, so their events arrive in order, and a refused one holds up nobody else.
//! Only a receiver that evidently works can make a dead letter: an outage or a wrong secret is waited out.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::webhook::Outcome;

const FIRST_BACK_OFF: Duration = Duration::from_secs(1);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);
/// When so many events have failed their first try, and none has been accepted since, the receiver is at fault.
const FAILURES_OF_AN_OUTAGE: u32 = 5;

/// A member event to send.
pub struct Message {
    pub partition: i32,
    pub offset: i64,
    pub user: String,
    pub id: String,
    pub body: Vec<u8>,
}

/// What becomes of a message after a try.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Delivered,
    TryAgain,
    /// Write its dead letter, and then call [`Queue::finish`], or else [`Queue::try_again`].
    GiveUp,
}

/// One user's messages. The counts are of the first.
#[derive(Default)]
struct UserQueue {
    messages: VecDeque<Arc<Message>>,
    tries: u32,
    refusals: u32,
    /// How many messages had been accepted when it last failed.
    accepted_then: u64,
}

#[derive(Default)]
pub struct Queue {
    most_refusals: u32,
    users: HashMap<String, UserQueue>,
    /// The users who have no message under way, each after the time of their next try and that message's offset.
    due: BTreeSet<(Duration, i64, String)>,
    /// By partition and offset, with when each was read.
    unfinished: BTreeMap<(i32, i64), Duration>,
    /// The offset after the last record that was read.
    read: BTreeMap<i32, i64>,
    paused_until: Duration,
    accepted: u64,
    failed_first_tries: u32,
}

impl Queue {
    pub fn new(most_refusals: u32) -> Self {
        Self { most_refusals, ..Self::default() }
    }

    /// Forgets every message, as after a rebalance. The receiver's wish for a pause stands.
    pub fn clear(&mut self) {
        *self = Self { paused_until: self.paused_until, ..Self::new(self.most_refusals) };
    }

    pub fn len(&self) -> usize {
        self.unfinished.len()
    }

    /// When the message that has waited longest was read.
    pub fn oldest(&self) -> Option<Duration> {
        let first_of = |&partition: &i32| self.first_unfinished(partition).map(|(_, read_at)| read_at);
        self.read.keys().filter_map(first_of).min()
    }

    /// Notes that all before this offset has been pushed, or is not to be sent.
    pub fn note_read(&mut self, partition: i32, next: i64) {
        self.read.insert(partition, next);
    }

    pub fn push(&mut self, message: Message, now: Duration) {
        self.unfinished.insert((message.partition, message.offset), now);
        self.note_read(message.partition, message.offset + 1);
        let queue = self.users.entry(message.user.clone()).or_default();
        if queue.messages.is_empty() {
            self.due.insert((now, message.offset, message.user.clone()));
        }
        queue.messages.push_back(Arc::new(message));
    }

    /// A message that is due, which is under way until its outcome is noted.
    pub fn next(&mut self, now: Duration) -> Option<Arc<Message>> {
        self.due.first().filter(|(at, ..)| now >= self.paused_until.max(*at))?;
        let (.., user) = self.due.pop_first()?;
        self.users.get(&user)?.messages.front().cloned()
    }

    pub fn note_outcome(&mut self, message: &Message, outcome: &Outcome, now: Duration) -> Verdict {
        let (status, retry_after) = match *outcome {
            Outcome::Answered { status, retry_after } => (Some(status), retry_after),
            Outcome::NoAnswer(_) => (None, None),
        };
        if matches!(status, Some(200..300)) {
            self.accepted += 1;
            self.failed_first_tries = 0;
            self.finish(message, now);
            return Verdict::Delivered;
        }
        let Some(queue) = self.users.get_mut(&message.user) else { return Verdict::TryAgain };
        self.failed_first_tries += u32::from(queue.tries == 0);
        let others_get_through = queue.tries > 0 && self.accepted > queue.accepted_then;
        let is_a_refusal = match status {
            // These say that the receiver is busy or away, and nothing of the event.
            None | Some(408 | 429 | 502..=504) => false,
            // These are what a wrong URL or secret gets.
            Some(300..=399 | 401 | 403..=405 | 407 | 410) => others_get_through,
            Some(_) => others_get_through || self.failed_first_tries < FAILURES_OF_AN_OUTAGE,
        };
        queue.tries += 1;
        queue.refusals += u32::from(is_a_refusal);
        queue.accepted_then = self.accepted;
        if queue.refusals >= self.most_refusals {
            return Verdict::GiveUp;
        }
        if matches!(status, Some(429 | 503)) {
            self.paused_until = self.paused_until.max(now + retry_after.unwrap_or_default());
        }
        self.try_again(message, now + retry_after.unwrap_or_default(), now);
        Verdict::TryAgain
    }

    /// Has a message tried after its back-off, and not before `earliest`.
    pub fn try_again(&mut self, message: &Message, earliest: Duration, now: Duration) {
        let tries = self.users.get(&message.user).map_or(1, |queue| queue.tries.max(1));
        let back_off = FIRST_BACK_OFF.saturating_mul(1 << (tries - 1).min(16)).min(LONGEST_BACK_OFF);
        // Up to a quarter more, so that the messages of one outage do not all come back together.
        let spread = xxhash_rust::xxh3::xxh3_64_with_seed(message.id.as_bytes(), tries.into()) % 250;
        let at = now + back_off + back_off * spread as u32 / 1_000;
        self.due.insert((at.max(earliest), message.offset, message.user.clone()));
    }

    /// For a message that was delivered, or has its dead letter.
    pub fn finish(&mut self, message: &Message, now: Duration) {
        self.unfinished.remove(&(message.partition, message.offset));
        let Some(UserQueue { mut messages, .. }) = self.users.remove(&message.user) else { return };
        messages.pop_front();
        if let Some(next) = messages.front() {
            self.due.insert((now, next.offset, next.user.clone()));
            self.users.insert(message.user.clone(), UserQueue { messages, ..UserQueue::default() });
        }
    }

    /// For each partition, the offset before which everything is finished.
    pub fn positions(&self) -> BTreeMap<i32, i64> {
        let position = |partition, read| self.first_unfinished(partition).map_or(read, |(offset, _)| offset);
        self.read.iter().map(|(&partition, &read)| (partition, position(partition, read))).collect()
    }

    fn first_unfinished(&self, partition: i32) -> Option<(i64, Duration)> {
        let (&(_, offset), &read_at) = self.unfinished.range((partition, 0)..=(partition, i64::MAX)).next()?;
        Some((offset, read_at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each try's second and offset, and the offsets that were given up.
    struct Run {
        queue: Queue,
        tries: Vec<(u64, i64)>,
        delivered: Vec<i64>,
        given_up: Vec<i64>,
    }

    /// Sends one message for each letter, to a receiver whose answer depends on the second and the offset.
    fn run(users: &str, seconds: u64, receiver: impl Fn(u64, i64) -> Outcome) -> Run {
        let mut run = Run { queue: Queue::new(4), tries: Vec::new(), delivered: Vec::new(), given_up: Vec::new() };
        for (user, offset) in users.chars().zip(0..) {
            let message = Message { partition: 0, offset, user: user.into(), id: offset.to_string(), body: Vec::new() };
            run.queue.push(message, Duration::ZERO);
        }
        for second in 0..seconds {
            let now = Duration::from_secs(second);
            while let Some(message) = run.queue.next(now) {
                run.tries.push((second, message.offset));
                match run.queue.note_outcome(&message, &receiver(second, message.offset), now) {
                    Verdict::Delivered => run.delivered.push(message.offset),
                    Verdict::TryAgain => {}
                    Verdict::GiveUp => {
                        run.given_up.push(message.offset);
                        run.queue.finish(&message, now);
                    }
                }
            }
        }
        run
    }

    fn status(status: u16) -> Outcome {
        Outcome::Answered { status, retry_after: None }
    }

    #[test]
    fn a_refused_event_holds_up_only_its_user_and_the_committed_offset_until_it_is_given_up() {
        let receiver = |_, offset| status(if offset == 1 { 422 } else { 204 });
        let early = run("abcbc", 2, receiver);
        assert_eq!((early.delivered, early.queue.positions()[&0]), (vec![0, 2, 4], 1));

        let late = run("abcbc", 60, receiver);
        assert_eq!((late.delivered, late.given_up, late.queue.positions()[&0]), (vec![0, 2, 4, 3], vec![1], 5));
        let seconds: Vec<u64> = late.tries.iter().filter(|it| it.1 == 1).map(|it| it.0).collect();
        let gaps: Vec<u64> = seconds.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(gaps.len() == 3 && gaps[0] < gaps[1] && gaps[1] < gaps[2], "{seconds:?}");
    }

    #[test]
    fn an_outage_or_a_wrong_secret_makes_no_dead_letter_however_long_it_lasts() {
        let cases =
            [("a", Outcome::NoAnswer(String::new())), ("a", status(503)), ("a", status(401)), ("abcdefa", status(500))];
        for (users, failure) in cases {
            let run = run(users, 7_300, |second, _| if second < 7_200 { failure.clone() } else { status(200) });
            assert_eq!((run.delivered.len(), run.queue.len()), (users.len(), 0), "{failure}");
            assert!(run.tries.len() < 130 * users.len(), "{failure} is tried too often");
        }
    }

    #[test]
    fn retry_after_from_a_busy_receiver_pauses_every_user() {
        let busy = Outcome::Answered { status: 429, retry_after: Some(Duration::from_secs(100)) };
        let run = run("ab", 200, |second, _| if second == 0 { busy.clone() } else { status(200) });
        assert_eq!(run.tries, [(0, 0), (100, 1), (100, 0)]);
    }
}
