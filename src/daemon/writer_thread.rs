//! The writer's own thread. In the runtime's shared pool, a few name lookups that hang would keep a
//! sweep from its commit.

use std::sync::mpsc;

use tokio::sync::oneshot;

use crate::{
    model::{Failure, Result},
    recording::Writer,
};

type Job = Box<dyn FnOnce() + Send>;

/// The writer is on the thread only while it works, so dropping this closes its connection.
pub struct WriterThread {
    writer: Option<Writer>,
    jobs: Option<mpsc::Sender<Job>>,
}

impl WriterThread {
    /// Unless `is_apart`, the work is done on the caller's thread.
    pub fn new(writer: Writer, is_apart: bool) -> Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        if is_apart {
            let thread = std::thread::Builder::new().name("writer".to_owned());
            thread.spawn(move || queue.into_iter().for_each(|job| job()))?;
        }
        Ok(Self {
            writer: Some(writer),
            jobs: is_apart.then_some(jobs),
        })
    }

    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Writer) -> T + Send + 'static,
    ) -> Result<T> {
        let gone = || Failure::runtime("the database writer is gone");
        let mut writer = self.writer.take().ok_or_else(gone)?;
        let (done, outcome) = oneshot::channel();
        let job = move || drop(done.send((work(&mut writer), writer)));
        match &self.jobs {
            Some(jobs) => jobs.send(Box::new(job)).map_err(|_| gone())?,
            None => job(),
        }
        let (result, writer) = outcome.await.map_err(|_| gone())?;
        self.writer = Some(writer);
        Ok(result)
    }
}
