//! `LruCache` by itself, as an editor's list of recent files that is saved as JSON.

use lru_core::LruCache;

fn main() -> serde_json::Result<()> {
    let mut recent = LruCache::new(3);
    for (file, line) in [("main.rs", 10), ("lib.rs", 42), ("notes.md", 1)] {
        recent.insert(file.to_owned(), line);
    }
    if let Some(line) = recent.get_mut("main.rs") {
        *line += 5;
    }
    if let Some((file, _)) = recent.push("build.rs".to_owned(), 7) {
        println!("{file} drops off the list");
    }

    let saved = serde_json::to_string(&recent)?;
    let restored: LruCache<String, u32> = serde_json::from_str(&saved)?;
    for (file, line) in restored.iter().rev() {
        println!("{file}:{line}");
    }
    assert_eq!(restored.to_string(), "notes.md:1 < main.rs:15 < build.rs:7");
    Ok(())
}
