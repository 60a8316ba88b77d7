use std::sync::Arc;

use pool::{Handler, JobOptions, Options, Pool, Worker};

fn shout(worker: &mut Worker) {
    while let Some(loud) = worker.next_call().map(<[u8]>::to_ascii_uppercase) {
        worker.reply(&loud).expect("the host should listen");
    }
}

fn main() -> Result<(), pool::Error> {
    let mut options = Options::default();
    options.handler = Some(Handler::Forked(Arc::new(shout)));
    let pool = Pool::spawn(options)?;
    let job = pool.submit(b"hello", &JobOptions::default())?;
    println!("{}", pool.reap(Some(job), None)?.value().escape_ascii());
    Ok(())
}
