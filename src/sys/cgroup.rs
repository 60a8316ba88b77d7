//! The memory that this process's control groups have left.

use std::fs;
use std::path::Path;

/// What one version of cgroups calls things.
struct Layout {
    /// In /proc/self/cgroup.
    controller: &'static str,
    mount: &'static str,
    limits: &'static [&'static str],
    usage: &'static str,
    /// The lines of memory.stat that count what the kernel can take back.
    cache: &'static [&'static str],
}

const LAYOUTS: [Layout; 2] = [
    Layout {
        controller: "",
        mount: "/sys/fs/cgroup",
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        cache: &["active_file", "inactive_file", "slab_reclaimable"],
    },
    Layout {
        controller: "memory",
        mount: "/sys/fs/cgroup/memory",
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        cache: &["total_active_file", "total_inactive_file"],
    },
];

/// Version 1 shows the lack of a limit as a number above this.
const NO_LIMIT: u64 = 1 << 62;

/// The least that any of this process's groups or their ancestors has left. `None` without a limit.
pub(super) fn memory_left() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let left_by = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let is_named = |layout: &&Layout| controllers.split(',').any(|it| it == layout.controller);
        let layout = LAYOUTS.iter().find(is_named)?;
        // A container may have its own group at the mount, and none of the folders on the path.
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| layout.left_in(&Path::new(layout.mount).join(group))).min()
    };
    groups.lines().filter_map(left_by).min()
}

impl Layout {
    fn left_in(&self, group: &Path) -> Option<u64> {
        let read = |name: &str| fs::read_to_string(group.join(name)).ok();
        let number = |name: &&str| read(name)?.trim().parse::<u64>().ok();
        let limit = self.limits.iter().filter_map(number).min().filter(|&it| it < NO_LIMIT)?;
        let figures = read("memory.stat").unwrap_or_default();
        let cache = figures
            .lines()
            .filter_map(|line| line.split_once(' ').filter(|(name, _)| self.cache.contains(name)))
            .filter_map(|(_, bytes)| bytes.parse::<u64>().ok())
            .fold(0, u64::saturating_add);
        Some(limit.saturating_sub(number(&self.usage)?.saturating_sub(cache)))
    }
}
