use std::future::poll_fn;
use std::task::Poll;

use strop_store::testing::Engine;
use strop_store::{Paging, ProjectId, Result, Store, on_both_engines};
use tokio::task::JoinSet;

use crate::{identifier, member, store_with_project};

on_both_engines!(
    two_hundred_writers_take_turns,
    a_cancelled_transaction_is_all_or_nothing
);

/// Each writer adds the next number, which it can only know if nobody writes between its read and its commit.
async fn two_hundred_writers_take_turns(engine: Engine) {
    let (_database, store, project) = store_with_project(engine).await;
    let mut writers = JoinSet::new();
    for _ in 0..200 {
        let store = store.clone();
        writers.spawn(async move {
            let mut transaction = store.begin().await?;
            transaction.lock_project(project).await?;
            let count = transaction
                .members(project, Paging::first(200))
                .await?
                .items
                .len();
            transaction
                .put_member(project, &member(count as u8))
                .await?;
            transaction.commit().await
        });
    }
    writers
        .join_all()
        .await
        .into_iter()
        .for_each(Result::unwrap);
    assert_eq!(
        store
            .reader()
            .members(project, Paging::first(500))
            .await
            .unwrap()
            .items
            .len(),
        200
    );
}

/// Drops a transaction's future at each of its waits in turn.
async fn a_cancelled_transaction_is_all_or_nothing(engine: Engine) {
    let (_database, store, project) = store_with_project(engine).await;
    for waits in 1..=100 {
        let mut write = Box::pin(add_pair(&store, project, waits));
        let mut polls = 0;
        poll_fn(|context| {
            polls += 1;
            match write.as_mut().poll(context) {
                Poll::Ready(result) => Poll::Ready(result),
                Poll::Pending if polls == waits => Poll::Ready(Ok(())),
                Poll::Pending => Poll::Pending,
            }
        })
        .await
        .unwrap();
        drop(write);

        let mut check = store.begin().await.unwrap();
        check.lock_project(project).await.unwrap();
        let first = check.member(project, &identifier(waits)).await.unwrap();
        let second = check
            .member(project, &identifier(waits + 100))
            .await
            .unwrap();
        assert_eq!(
            first.is_some(),
            second.is_some(),
            "cancelled at wait {waits}"
        );
    }
    let pairs = store
        .reader()
        .members(project, Paging::first(500))
        .await
        .unwrap()
        .items
        .len()
        / 2;
    assert!(
        (1..100).contains(&pairs),
        "some must be cancelled and some complete, but {pairs} are"
    );
}

async fn add_pair(store: &Store, project: ProjectId, number: u8) -> Result<()> {
    let mut transaction = store.begin().await?;
    transaction.lock_project(project).await?;
    transaction.put_member(project, &member(number)).await?;
    transaction
        .put_member(project, &member(number + 100))
        .await?;
    transaction.commit().await
}
