//! Keeps a caller's job handles apart on a server that cuts them short.
//!
//! gearmand's handle is a prefix, a colon and a count, cut to 63 bytes. Where that cuts the count,
//! jobs share a handle, and the server mixes up their results.

/// The length of a handle that may have been cut.
pub(super) const FULL: usize = 63;

pub(super) const CLASH: &str = "the job server gave two jobs one handle, as it cuts handles to 63 \
    bytes: start gearmand with a short --job-handle-prefix";

/// What one server's handles have shown so far.
#[derive(Default)]
pub(super) struct Handles {
    /// How many more are sure to be whole. At 0, a call may be sent only while no other is there.
    pub whole: usize,
    last: Option<u64>,
    /// How often in a row the count has grown. One that is cut grows with every tenth job at most.
    rises: u8,
    is_cut: bool,
}

impl Handles {
    pub fn note(&mut self, handle: &[u8]) {
        // A count has ten digits at most.
        let Some(spare) = FULL.checked_sub(handle.len()).filter(|&spare| spare < 9) else {
            self.whole = usize::MAX;
            return;
        };
        let digits = handle.rsplit(|&byte| byte == b':').next().unwrap_or_default();
        let count: Option<u64> = std::str::from_utf8(digits).ok().and_then(|it| it.parse().ok());
        self.is_cut = spare == 0 && (self.is_cut || count <= self.last);
        self.rises = self.rises.saturating_add(self.last.is_some().into());
        self.last = count;
        self.whole = match count {
            _ if self.is_cut || (spare == 0 && self.rises < 2) => 0,
            Some(count) => {
                let first_cut = 10_u64.saturating_pow((digits.len() + spare) as u32);
                usize::try_from((first_cut - 1).saturating_sub(count)).unwrap_or(usize::MAX)
            }
            None => usize::MAX,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole_after(prefix: usize, counts: std::ops::RangeInclusive<u32>) -> usize {
        let mut handles = Handles::default();
        for count in counts {
            let handle = format!("{}:{count}", "h".repeat(prefix));
            handles.note(&handle.as_bytes()[..handle.len().min(FULL)]);
        }
        handles.whole
    }

    #[test]
    fn only_handles_that_fit_count_as_whole() {
        assert_eq!(whole_after(10, 1..=1), usize::MAX);
        assert_eq!(whole_after(59, 1..=1), 998);
        assert_eq!(whole_after(59, 500..=502), 497);
        assert_eq!(whole_after(59, 990..=1000), 0);
        assert_eq!(whole_after(59, 1009..=1010), 0);
        assert_eq!(whole_after(59, 1009..=1050), 0);
        assert_eq!(whole_after(63, 1..=5), 0);
    }
}
