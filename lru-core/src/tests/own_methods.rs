//! Random operations that only one of the two caches has. `operation` is from 0 to 12.

use fastrand::Rng;

use super::calls;
use super::model::{Entry, Model, Overrides};
use super::random::{Hashing, KEYS};
use crate::{Cause, LruCache, SharedCache, Update};

/// The last operation releases nothing that has expired.
pub fn of_lru_cache(
    cache: &mut LruCache<u32, u32, Hashing>,
    model: &mut Model,
    random: &mut Rng,
    operation: u8,
    (key, value): (u32, u32),
) {
    let overwrite = |model: &mut Model| {
        model.change_values(|it, old| *old = if it == key { value + 1 } else { *old });
    };
    let replace = |old: &mut u32| std::mem::replace(old, value + 1);
    match operation {
        0..3 => assert_eq!(
            cache.get_key_value(&key).map(|(&key, &value)| (key, value)),
            model.get(key).map(|value| (key, value))
        ),
        3..5 => {
            assert_eq!(cache.get_mut(&key).map(replace), model.get(key));
            overwrite(model);
        }
        5..11 => {
            let result = if operation == 5 { Err(value) } else { Ok(value) };
            let actual = cache.try_get_or_insert_with_mut(key, || result).map(replace);
            assert_eq!(actual, model.compute(key, result));
            overwrite(model);
        }
        11 => {
            cache.retain_mut(|_, value| {
                *value += 1;
                *value % 4 > 0
            });
            model.change_values(|_, value| *value += 1);
            model.retain(|value| value % 4 > 0);
        }
        _ if random.bool() => {
            assert_eq!(cache.peek_mut(&key).map(replace), model.peek(key).map(|it| it.value));
            overwrite(model);
        }
        _ => {
            let newest_first = model.live().into_iter().rev().map(Entry::pair);
            assert!(cache.iter_mut().rev().map(|(key, value)| (*key, *value)).eq(newest_first));
            cache.values_mut().for_each(|value| *value += 2);
            model.change_values(|_, value| *value += 2);
        }
    }
}

pub fn of_shared_cache(
    cache: &mut SharedCache<u32, u32, Hashing>,
    model: &mut Model,
    random: &mut Rng,
    operation: u8,
    (key, value): (u32, u32),
) {
    match operation {
        0..2 => {
            let matches = |value: &u32| value % 3 != 0;
            let expected = model.usable(key).filter(matches).and_then(|_| model.remove(key));
            assert_eq!(cache.remove_if(&key, matches), expected.map(|it| it.value));
        }
        2..5 => update(cache, model, random, (key, value)),
        5..11 if model.settings.error_ttl => {
            for (key, value) in [(key % 5, value), (key % 5, value + 1)] {
                let result = if random.u8(..3) == 0 { Ok(value) } else { Err(value) };
                let actual = calls::sharing_errors(cache, key, || result);
                assert_eq!(actual, model.compute_sharing(key, result));
            }
        }
        _ => batch(cache, model, random, value),
    }
}

fn update(
    cache: &SharedCache<u32, u32, Hashing>,
    model: &mut Model,
    random: &mut Rng,
    (key, value): (u32, u32),
) {
    let choices = [Ok(Update::Keep), Ok(Update::Put(value)), Ok(Update::Remove), Err(value)];
    let (decision, old) = (choices[random.usize(..4)], model.peek(key).map(|it| it.value));
    let actual = cache.try_update(key, |seen| {
        assert_eq!(seen.copied(), old);
        decision
    });
    match decision {
        Ok(Update::Keep) => _ = model.touch(key),
        Ok(Update::Put(value)) => _ = model.insert(key, value, Overrides::default()),
        Ok(Update::Remove) => _ = model.remove(key),
        Err(_) => {}
    }
    assert_eq!(actual, decision.map(|_| model.peek(key).map(|it| it.value)));
}

fn batch(cache: &SharedCache<u32, u32, Hashing>, model: &mut Model, random: &mut Rng, value: u32) {
    let keys: Vec<u32> = (0..random.u8(1..6)).map(|_| random.u32(..KEYS)).collect();
    let mut rows: Vec<(u32, u32)> = (0..KEYS).map(|key| (key, value + key)).collect();
    random.shuffle(&mut rows);
    // Under `stale`, it would matter which of two entries with one deadline goes first.
    rows.truncate(if model.settings.stale { 1 } else { 8 });
    let (fails, mut asked) = (random.u8(..5) == 0, Vec::new());
    let actual = cache.try_get_or_insert_many(keys.clone(), |keys| {
        asked.push(keys);
        if fails { Err(value) } else { Ok(rows.clone()) }
    });

    let (mut answers, mut missing) = ([None; KEYS as usize], Vec::new());
    for (position, &key) in keys.iter().enumerate() {
        if !keys[..position].contains(&key) {
            answers[key as usize] = model.get(key);
            missing.extend(answers[key as usize].is_none().then_some(key));
        }
    }
    assert_eq!(asked, Vec::from_iter((!missing.is_empty()).then(|| missing.clone())));
    let mut outcome = Ok(());
    for key in missing {
        model.forget_error(key);
        let row = rows.iter().find(|it| it.0 == key).map(|it| Ok(it.1));
        match if fails { Some(Err(value)) } else { row }.map(|it| model.finish(key, it)) {
            Some(Err(error)) => outcome = Err(error),
            None => _ = model.leave(key, Cause::Replaced),
            answer => answers[key as usize] = answer.and_then(Result::ok),
        }
    }
    assert_eq!(actual, outcome.map(|()| keys.iter().map(|&key| answers[key as usize]).collect()));
}
