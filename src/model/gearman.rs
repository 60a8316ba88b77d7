//! The address of a queue on Gearman job servers.

use super::Error;

const PORT: u16 = 4730;

/// Where a queue is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gearman {
    /// Each is "host" or "host:port".
    pub servers: Vec<String>,
    /// What Gearman calls a function name.
    pub queue: String,
    /// Inputs and results travel as they are, as stock clients and workers expect.
    pub raw: bool,
}

impl Gearman {
    /// This queue on these servers.
    pub fn new(
        servers: impl IntoIterator<Item = impl Into<String>>,
        queue: impl Into<String>,
    ) -> Self {
        Self {
            servers: servers.into_iter().map(Into::into).collect(),
            queue: queue.into(),
            raw: false,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        if self.servers.is_empty() {
            return Err(Error::invalid("gearman needs the address of at least one job server"));
        }
        // Perl's Gearman modules put a tab between their `prefix` and a function's name.
        let is_refused = |letter: char| letter.is_control() && letter != '\t';
        if self.queue.is_empty() || self.queue.len() > 511 || self.queue.contains(is_refused) {
            return Err(Error::invalid(
                "gearman needs a queue, whose name is 1 to 511 bytes without control characters but tabs",
            ));
        }
        self.servers.iter().try_for_each(|server| split_address(server).map(drop))
    }
}

pub(crate) fn split_address(address: &str) -> Result<(&str, u16), Error> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
            (host, port.parse().ok())
        }
        _ => (address, Some(PORT)),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    port.filter(|&port| port != 0 && !host.is_empty() && !host.contains(char::is_whitespace))
        .map(|port| (host, port))
        .ok_or_else(|| {
            Error::invalid(format!(
                "{address:?} is not a job server's address: write host or host:port"
            ))
        })
}
