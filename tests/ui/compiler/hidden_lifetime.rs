use lru_core::lru_cached;

trait World { fn now(&self) -> u8; }

struct Tracked<'a, T: ?Sized>(&'a T);

#[lru_cached]
fn layout(world: Tracked<dyn World>, page: u8) -> u8 { world.0.now() + page }

#[derive(Clone, PartialEq, Eq, Hash)]
struct Name<'a>(&'a str);

#[lru_cached]
fn length(name: Name) -> usize { name.0.len() }

#[lru_cached]
async fn later(name: &Name<'static>, other: Option<Name<'_>>) -> bool { Some(name) == other.as_ref() }

fn main() {
    length(Name("a"));
    length_cache().clear();
    layout_cache();
}
