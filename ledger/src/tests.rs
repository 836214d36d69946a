use std::fs;
use std::sync::Arc;

use proptest::prelude::*;
use strop_node::Timestamp;
use strop_node::identity::{Identity, KeyType};
use strop_node::vault::MemoryVault;

use crate::*;

const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);

fn identity(key_type: KeyType) -> Identity {
    Identity::create(Arc::new(MemoryVault::new()), key_type, NOW).unwrap()
}

fn draft(place: &str) -> Draft {
    Draft::new(place.parse().unwrap())
}

fn point(place: &str) -> Point {
    draft(place).unsigned().unwrap()
}

fn linked() -> Draft {
    let link = Link::new("prev", Hash::from_bytes([7; 32])).unwrap();
    draft("home:pub:/lamp")
        .created(NOW.into())
        .link(link)
        .data("on")
}

fn decode(bytes: &[u8]) -> Result<Point> {
    Point::from_bytes(bytes.to_vec(), Group::public())
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, words: &str) {
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(words), "expected {words:?} in {error:?}");
}

async fn places(store: &LocalStore, query: &str) -> Vec<String> {
    let entries = store.scan(query.parse().unwrap()).collect().await.unwrap();
    entries
        .iter()
        .map(|entry| entry.point.place().unwrap().to_string())
        .collect()
}

#[test]
fn the_encoding_is_the_documented_one() {
    let data = Point::of_data(Group::public(), "on").unwrap();
    assert_eq!(data.as_bytes(), b"SP\x01\x00\0\0\0\x02on");
    assert_eq!(
        data.hash().as_bytes(),
        blake3::hash(data.as_bytes()).as_bytes()
    );

    let time = 1_800_000_000_000_000_u64.to_be_bytes();
    let fields = [
        &time[..],
        b"\0\x0ehome:pub:/lamp",
        b"\0\x01\x04prev",
        &[7; 32],
        b"\0\0\0\x02on",
    ]
    .concat();
    assert_eq!(
        linked().unsigned().unwrap().as_bytes(),
        [b"SP\x01\x01", &fields[..]].concat()
    );

    let signer = identity(KeyType::Ed25519);
    let (key, history) = (linked().sign(&signer).unwrap(), signer.history().to_bytes());
    let signed = [
        b"SP\x01\x02",
        &fields[..],
        &(history.len() as u16).to_be_bytes(),
        &history,
    ]
    .concat();
    let message = [&b"strop point 1"[..], blake3::hash(&signed).as_bytes()].concat();
    let signature = key
        .as_bytes()
        .strip_prefix(&signed[..])
        .unwrap()
        .try_into()
        .unwrap();
    let signature = strop_node::identity::Signature::Ed25519(signature);
    signer
        .history()
        .latest()
        .key()
        .verify(&message, &signature)
        .unwrap();
}

#[test]
fn no_byte_of_a_key_point_can_be_changed_added_or_cut() {
    let point = linked().sign(&identity(KeyType::Ed25519)).unwrap();
    let bytes = point.as_bytes();
    assert_eq!(decode(bytes), Ok(point.clone()));
    for index in 0..bytes.len() {
        let mut changed = bytes.to_vec();
        changed[index] ^= 1;
        assert!(
            decode(&changed).is_err() && decode(&bytes[..index]).is_err(),
            "{index}"
        );
    }
    assert_refused(decode(&[bytes, &[0]].concat()), "1 stray bytes");
    assert_refused(
        Point::from_bytes(bytes.to_vec(), Group::local()),
        "in the group `pub`",
    );
}

#[test]
fn a_key_point_outlasts_a_rotation_and_has_one_name() {
    let first = identity(KeyType::P256);
    let old = linked().sign(&first).unwrap();
    let new = linked()
        .sign(&first.rotate(KeyType::Ed25519, NOW).unwrap())
        .unwrap();
    for point in [&old, &new] {
        assert_eq!(
            decode(point.as_bytes()).unwrap().signer(),
            Some(first.identifier())
        );
    }

    let (signed, signature) = old.as_bytes().split_last_chunk::<64>().unwrap();
    let (r, s) = p256::ecdsa::Signature::from_slice(signature)
        .unwrap()
        .split_scalars();
    let twin = p256::ecdsa::Signature::from_scalars(r, -s).unwrap();
    assert_refused(
        decode(&[signed, &twin.to_bytes()].concat()),
        "signature does not match",
    );
}

#[test]
fn what_is_over_a_limit_is_refused_with_the_reason() {
    let largest = Point::of_data(Group::public(), vec![0; Point::MAX_DATA]).unwrap();
    assert_eq!(largest.data().len(), 65_536);
    assert_refused(
        Point::of_data(Group::public(), vec![0; 65_537]),
        "65537 bytes of data",
    );
    assert_refused(decode(b"SP\x01\x00\xff\xff\xff\xff"), "the limit is 65536");
    assert_refused(decode(b"SP\x02\x00"), "version 2");
    let link = Link::new("sixteen-bytes-ok", largest.hash()).unwrap();
    assert_refused(
        vec![link; 256]
            .into_iter()
            .fold(linked(), Draft::link)
            .unsigned(),
        "257 links",
    );
    assert_refused(
        Link::new("seventeen-bytes-x", largest.hash()),
        "1 to 16 bytes",
    );
    for place in [
        "a:pub",
        ":pub:/",
        "a::/",
        "a:pub:",
        "a:pub:x",
        "a:pub:/x/",
        "a:pub://x",
        "a:pub:/..",
        "a:pub:/x y",
        "é:pub:/",
    ] {
        assert!(place.parse::<Place>().is_err(), "{place}");
    }
}

proptest! {
    #[test]
    fn whatever_decodes_has_that_encoding_alone(changes in prop::collection::vec((0..73_usize, any::<u8>()), 1..3)) {
        let mut bytes = linked().unsigned().unwrap().as_bytes().to_vec();
        changes.into_iter().for_each(|(index, byte)| bytes[index] = byte);
        if let Ok(point) = decode(&bytes) && let Some((place, created)) = point.place().zip(point.created()) {
            let again = Draft::new(place.clone()).created(created).data(point.data());
            let again = point.links().iter().cloned().fold(again, Draft::link).unsigned().unwrap();
            prop_assert_eq!(again.as_bytes(), bytes);
        }
    }

    #[test]
    fn a_query_is_read_back_as_it_is_printed(
        text in "(((created|received)(<|<=|=|>=|>)(1970-01-01|2027-01-15T08:00:00.5Z|9999-06-01)|[a:/é=<]{1,6}|a:b:/c/|tag=x=:|order=-?place|limit=[0-2]) ){0,4}"
    ) {
        if let Ok(query) = text.parse::<Query>() {
            prop_assert_eq!(query.to_string().parse(), Ok(query));
        }
    }
}

#[test]
fn a_faulty_query_names_its_term() {
    for (text, words) in [
        ("colour=red", "\"colour=red\": the names are"),
        ("lamp", "NAME=VALUE"),
        ("domain=a domain=b", "another value"),
        ("kind>data", "only `created` and `received`"),
        ("created=>2027-01-15", "the comparisons"),
        ("created>yesterday", "a time is written"),
        ("limit=0", "from 1"),
    ] {
        assert_refused(text.parse::<Query>(), words);
    }
    assert_refused(Query::default().and("path=/a limit=1"), "white space");
}

#[tokio::test]
async fn a_local_store_sorts_filters_and_follows() {
    let store = LocalStore::in_memory();
    let points = [
        "d:pub:/ab",
        "d:pub:/a/b",
        "d:local:/a",
        "d:pub:/a",
        "c:pub:/z",
    ]
    .map(point);
    assert_eq!(store.save(&points).unwrap(), vec![Outcome::Stored; 5]);
    assert_eq!(store.save(&points[..1]).unwrap(), [Outcome::Known]);
    assert_eq!(store.waiting(), Ok(4));
    assert_eq!(places(&store, "d:pub:/a").await, ["d:pub:/a/b", "d:pub:/a"]);
    assert_eq!(
        places(&store, "order=place").await,
        [
            "c:pub:/z",
            "d:local:/a",
            "d:pub:/a",
            "d:pub:/a/b",
            "d:pub:/ab"
        ]
    );
    assert_eq!(
        places(&store, "path=/a order=-log limit=1").await,
        ["d:pub:/a"]
    );

    let query: Query = "domain=c".parse().unwrap();
    let (mut tap, mut watch) = (
        store.tap(query.clone()).unwrap(),
        store.watch(query).unwrap(),
    );
    assert_eq!(tap.next().await.unwrap().unwrap().point, points[4]);
    let later = [point("d:pub:/other"), point("c:pub:/later")];
    let (tapped, watched, _) = tokio::join!(tap.next(), watch.next(), async {
        store.save(&later).unwrap()
    });
    assert_eq!(
        [tapped, watched].map(|entry| entry.unwrap().unwrap().position),
        [7, 7]
    );
    assert_refused(store.tap("order=hash".parse().unwrap()), "order of the log");
}

#[tokio::test]
async fn a_store_on_disk_is_shared_survives_a_crash_and_notices_damage() {
    let folder = tempfile::tempdir().unwrap();
    let (open, path) = (
        || LocalStore::open(folder.path()),
        folder.path().join("points-1.log"),
    );
    let (first, second) = (open().unwrap(), open().unwrap());
    let mut watch = second.watch(Query::default()).unwrap();
    first.save(&[point("d:pub:/1")]).unwrap();
    assert_eq!(watch.next().await.unwrap().unwrap().position, 1);
    let one_point = fs::read(&path).unwrap();
    second.save(&[point("d:pub:/2")]).unwrap();
    assert_eq!(places(&first, "").await, ["d:pub:/1", "d:pub:/2"]);

    let whole = fs::read(&path).unwrap();
    let blank_end = [&one_point[..], &[0; 100]].concat();
    for crashed in [
        &whole[..one_point.len() + 5],
        &whole[..whole.len() - 1],
        &blank_end,
    ] {
        fs::write(&path, crashed).unwrap();
        open().unwrap().save(&[point("d:pub:/3")]).unwrap();
        assert_eq!(places(&open().unwrap(), "").await, ["d:pub:/1", "d:pub:/3"]);
    }
    for index in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[index] ^= 0x40;
        fs::write(&path, &damaged).unwrap();
        assert_refused(open(), "is damaged after byte");
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let points = vec![
        linked().sign(&identity(KeyType::Ed25519)).unwrap(),
        Point::of_data(Group::local(), [0xff]).unwrap(),
    ];
    let text: String = points.iter().map(file::line).collect();
    let read = |bytes: &[u8]| file::read(bytes).collect::<Result<Vec<_>>>();
    for text in [
        text.clone(),
        format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")),
        text.trim_end().into(),
    ] {
        let utf16 =
            |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        for bytes in [
            text.clone().into_bytes(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            assert_eq!(read(&bytes), Ok(points.clone()));
        }
    }
    assert_refused(
        read(text.replace("AAAAAAH/", "AAAAAAH+").as_bytes()),
        "line 2: the point does not have its hash",
    );
    assert_refused(
        read(&text.as_bytes()[..text.len() - 9]),
        "line 2: it is cut off",
    );
    assert_refused(read(b"\nhash,group\n"), "line 2: it is not a line");
    assert_refused(read(&vec![b' '; 3 << 20]), "line 1: it is longer");
}
