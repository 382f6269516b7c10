//! The writer's own thread. In the runtime's shared pool, a few name lookups that hang would keep a
//! sweep from its commit.

use std::sync::mpsc;

use tokio::sync::oneshot;

use crate::{
    model::{Failure, Result},
    recording::Card,
};

type Job = Box<dyn FnOnce() + Send>;

/// The card is on the thread only while it works, so dropping this closes its connection.
pub struct WriterThread {
    card: Option<Card>,
    jobs: Option<mpsc::Sender<Job>>,
}

impl WriterThread {
    /// Unless `is_apart`, the work is done on the caller's thread.
    pub fn new(card: Card, is_apart: bool) -> Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        if is_apart {
            let thread = std::thread::Builder::new().name("writer".to_owned());
            thread.spawn(move || queue.into_iter().for_each(|job| job()))?;
        }
        Ok(Self {
            card: Some(card),
            jobs: is_apart.then_some(jobs),
        })
    }

    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Card) -> T + Send + 'static,
    ) -> Result<T> {
        let gone = || Failure::runtime("the database writer is gone");
        let mut card = self.card.take().ok_or_else(gone)?;
        let (done, outcome) = oneshot::channel();
        let job = move || drop(done.send((work(&mut card), card)));
        match &self.jobs {
            Some(jobs) => jobs.send(Box::new(job)).map_err(|_| gone())?,
            None => job(),
        }
        let (result, card) = outcome.await.map_err(|_| gone())?;
        self.card = Some(card);
        Ok(result)
    }
}
