use strop_node::identity::Identifier;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{MemberCursor, MemberFilter, Paging, ProjectId, Store, on_both_engines};

use crate::{member, store_with_project};

on_both_engines!(
    members_are_found_by_attribute_name_and_identifier,
    a_page_of_100_000_members_reads_a_bounded_number_of_rows
);

async fn members_are_found_by_attribute_name_and_identifier(engine: Engine) {
    let (_database, store, project) = store_with_project(engine).await;
    let mut transaction = store.begin().await.unwrap();
    for (number, name, attributes) in [
        (0x00, "Ida", [("team", "blue"), ("db", "true")].as_slice()),
        (0x01, "db-2", &[("team", "was replaced")]),
        (0x01, "DB-2", &[("team", "blue")]),
        (0x10, "db-1", &[("team", "red"), ("db", "true")]),
        (0x11, "ΟΔΟΣΑ 100%", &[("te", "amblue"), ("a\0", "\0")]),
        (0xff, "db-1", &[("team", "blue"), ("db", "true")]),
    ] {
        let mut member = member(number);
        member.name = Some(name.parse().unwrap());
        member.attributes = filter(attributes, "").attributes;
        transaction.put_member(project, &member).await.unwrap();
    }
    transaction.commit().await.unwrap();

    for (attributes, search, expected) in [
        ([].as_slice(), "", [0x00, 0x01, 0x10, 0x11, 0xff].as_slice()),
        (&[("team", "blue")], "", &[0x00, 0x01, 0xff]),
        (&[("team", "blue"), ("db", "true")], "", &[0x00, 0xff]),
        (&[("team", "was replaced")], "", &[]),
        (&[("a\0", "\0")], "", &[0x11]),
        (&[], "Db-", &[0x10, 0xff, 0x01]),
        (&[("team", "blue")], "db", &[0xff, 0x01]),
        (&[], "Ida", &[0x00]),
        (&[], "ΟΔΟΣ", &[0x11]),
        (&[], "%", &[]),
        (&[], "I0000", &[0x00]),
        (&[], "I10101", &[0x10]),
        (&[], "I1000", &[]),
        (&[("db", "true")], &format!("I{}", "F".repeat(64)), &[0xff]),
        (&[], &format!("I{}", "11".repeat(32)), &[0x11]),
        (&[], &format!("I{}12", "11".repeat(31)), &[]),
    ] {
        let found = all(&store, project, &filter(attributes, search), 1).await;
        let numbers: Vec<_> = found.iter().map(|found| found.as_bytes()[0]).collect();
        assert_eq!(numbers, expected, "{attributes:?} {search:?}");
    }
}

async fn a_page_of_100_000_members_reads_a_bounded_number_of_rows(engine: Engine) {
    let (database, store, project) = store_with_project(engine).await;
    add_100_000_members(&database, engine).await;

    let half_way = hex::encode(format!("{:032}", 50_001));
    for (attributes, search, most_rows) in [
        ([].as_slice(), "", 101),
        (&[("side", "odd")], "", 101),
        (&[("rare", "true")], "", 101),
        (&[("no", "such")], "", 101),
        (&[], "node-09", 101),
        (&[], "I3030", 101),
        (&[("side", "odd"), ("rare", "true")], "", 2000),
        (&[("side", "odd")], "node-", 2000),
    ] {
        for after in [None, Some(half_way.parse::<MemberCursor>().unwrap())] {
            let (filter, paging) = (filter(attributes, search), Paging { after, limit: 100 });
            let plan = store
                .reader()
                .explain_find_members(project, &filter, paging)
                .await
                .unwrap();
            assert!(
                is_bounded(engine, &plan, most_rows),
                "{filter:?}: {plan:#?}"
            );
        }
    }

    // Only every thousandth of those that the index gives is a match, so the pages are short.
    let sparse = filter(&[("rare", "true")], "node-00");
    let first = store
        .reader()
        .find_members(project, &sparse, Paging::first(100))
        .await
        .unwrap();
    assert_eq!((first.items.len(), first.next.is_some()), (2, true));
    assert_eq!(all(&store, project, &sparse, 100).await.len(), 10);
    let both = filter(&[("side", "odd"), ("rare", "true")], "");
    let page = store
        .reader()
        .find_members(project, &both, Paging::first(100))
        .await
        .unwrap();
    assert_eq!(
        (page.items.len(), page.next),
        (100, None),
        "the rarer leads"
    );

    database.tamper("DROP INDEX members_by_name").await;
    let (store, by_name) = (database.open().await, filter(&[], "node-09"));
    let plan = store
        .reader()
        .explain_find_members(project, &by_name, Paging::first(100))
        .await;
    assert!(
        !is_bounded(engine, &plan.unwrap(), 2000),
        "a scan must be noticed"
    );
}

/// Named `node-000001` and so on. Each is `side=odd` or `side=even`, and every thousandth is `rare`.
async fn add_100_000_members(database: &TestDatabase, engine: Engine) {
    let (members, attributes) = match engine {
        Engine::Sqlite => (
            r#"WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100000)
               INSERT INTO members (project_id, identifier, added_at, author_identity, name, name_key, attributes)
               SELECT id, CAST(printf('%032d', n) AS BLOB), n, zeroblob(32), printf('node-%06d', n),
                   CAST(printf('node-%06d', n) || char(0) || printf('%032d', n) AS BLOB),
                   CASE WHEN n % 1000 = 1 THEN '{"rare":"true","side":"odd"}'
                        WHEN n % 2 = 1 THEN '{"side":"odd"}' ELSE '{"side":"even"}' END
               FROM numbers, projects"#,
            "INSERT INTO member_attributes SELECT project_id, unhex(hex(key) || 'ff' || hex(value)), identifier
             FROM members, json_each(attributes)",
        ),
        Engine::Postgres => (
            r#"INSERT INTO members (project_id, identifier, added_at, author_identity, name, name_key, attributes)
               SELECT id, identifier, n, identifier, label, label::bytea || '\x00'::bytea || identifier,
                   CASE WHEN n % 1000 = 1 THEN '{"rare":"true","side":"odd"}'
                        WHEN n % 2 = 1 THEN '{"side":"odd"}' ELSE '{"side":"even"}' END
               FROM projects, (SELECT n, lpad(n::text, 32, '0')::bytea AS identifier,
                   'node-' || lpad(n::text, 6, '0') AS label FROM generate_series(1, 100000) n) numbers"#,
            r"INSERT INTO member_attributes SELECT project_id, key::bytea || '\xff'::bytea || value::bytea, identifier
              FROM members, json_each_text(attributes::json)",
        ),
    };
    database.tamper(members).await;
    // PostgreSQL does this by itself, within a minute. SQLite never does.
    let analyse = async || {
        if engine == Engine::Postgres {
            database.tamper("ANALYZE").await;
        }
    };
    analyse().await;
    database.tamper(attributes).await;
    analyse().await;
}

fn is_bounded(engine: Engine, plan: &[String], most_rows: u64) -> bool {
    match engine {
        Engine::Sqlite => follows_indexes(plan),
        Engine::Postgres => most_rows_in_a_step(plan) <= most_rows,
    }
}

/// SQLite does not count rows, but names the columns by which each step seeks, and any sorting.
fn follows_indexes(plan: &[String]) -> bool {
    let seeks = |step: &String| {
        ["identifier>?", "identifier=?", "name_key>?"]
            .iter()
            .any(|key| step.contains(key))
            && (!step.contains("member_attributes") || step.contains("pair=?"))
    };
    plan.iter().any(seeks)
        && plan
            .iter()
            .all(|step| seeks(step) || step.contains("SUBQUERY") || step.contains("BLOOM"))
}

fn most_rows_in_a_step(plan: &[String]) -> u64 {
    let number = |step: &str, label| -> Option<u64> {
        step.split_once(label)?
            .1
            .split(|c: char| !c.is_ascii_digit())
            .next()?
            .parse()
            .ok()
    };
    let rows = plan.iter().filter_map(|step| {
        number(step, "Filter: ").or_else(|| Some(number(step, "rows=")? * number(step, "loops=")?))
    });
    rows.max().expect("the plan counts rows")
}

fn filter(attributes: &[(&str, &str)], search: &str) -> MemberFilter {
    MemberFilter {
        attributes: attributes
            .iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect(),
        search: Some(search.into()),
    }
}

async fn all(
    store: &Store,
    project: ProjectId,
    filter: &MemberFilter,
    limit: u16,
) -> Vec<Identifier> {
    let (mut found, mut paging) = (Vec::new(), Paging::first(limit));
    loop {
        let page = store
            .reader()
            .find_members(project, filter, paging.clone())
            .await
            .unwrap();
        found.extend(page.items.iter().map(|member| member.identifier));
        let Some(next) = page.next else { return found };
        paging.after = Some(next.to_string().parse().unwrap());
    }
}
