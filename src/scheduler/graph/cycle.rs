//! Finding a cycle in a directed graph, without recursion.

use std::hash::Hash;

use rustc_hash::FxHashMap;

/// The vertices of some cycle that can be reached from `roots`, each before one of its followers.
pub(super) fn find<V: Copy + Eq + Hash>(
    roots: Vec<V>,
    followers: impl Fn(V) -> Vec<V>,
) -> Option<Vec<V>> {
    let mut is_on_path = FxHashMap::default();
    let mut path = vec![(None, roots)];
    while let Some((vertex, unvisited)) = path.last_mut() {
        let Some(next) = unvisited.pop() else {
            is_on_path.extend(vertex.map(|vertex| (vertex, false)));
            path.pop();
            continue;
        };
        match is_on_path.get(&next) {
            Some(false) => {}
            Some(true) => {
                let vertices = path.iter().filter_map(|(vertex, _)| *vertex);
                return Some(vertices.skip_while(|&vertex| vertex != next).collect());
            }
            None => {
                is_on_path.insert(next, true);
                path.push((Some(next), followers(next)));
            }
        }
    }
    None
}
