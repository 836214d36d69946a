use strop_store::testing::{Engine, add_user};
use strop_store::{
    ApiToken, Duty, Error, MasterKey, Name, Role, Scope, ServerKey, Ticket, TokenSecret,
    on_both_engines,
};

use crate::{AUTHOR, NOW, store_with_project};

on_both_engines!(
    no_secret_is_stored_in_clear,
    only_the_first_master_key_fits,
    a_sealed_key_opens_only_in_its_row
);

async fn no_secret_is_stored_in_clear(engine: Engine) {
    let (database, store, project) = store_with_project(engine).await;
    let user = add_user(&store, Scope::Server, Role::Owner, NOW).await;
    let (master, key) = (MasterKey::generate(), ServerKey::generate(NOW).unwrap());
    let token_secret = TokenSecret::generate();
    let token = ApiToken::new(&token_secret, user, Name::default(), Role::Owner, NOW);
    let ticket = Ticket::new(
        [("plain".into(), "in the open".into())].into(),
        AUTHOR,
        NOW,
        NOW,
    );
    let code = rand::random();

    let mut transaction = store.begin().await.unwrap();
    transaction.claim_master_key(&master).await.unwrap();
    transaction
        .insert_server_key(Duty::Controller, &key, &master)
        .await
        .unwrap();
    transaction
        .insert_api_token(&token, &token_secret)
        .await
        .unwrap();
    transaction
        .insert_ticket(project, &ticket, &code)
        .await
        .unwrap();
    transaction.commit().await.unwrap();

    let mut reader = store.reader();
    let opened = reader
        .server_key(Duty::Controller, &master)
        .await
        .unwrap()
        .unwrap();
    assert_eq!(opened.secret().to_bytes(), key.secret().to_bytes());
    assert_eq!(
        reader.api_token(token_secret.expose()).await.unwrap(),
        Some(token)
    );
    assert_eq!(
        reader.ticket_by_code(project, &code).await.unwrap(),
        Some(ticket)
    );

    assert!(
        database.reveals(b"in the open").await,
        "the search finds text"
    );
    assert!(
        database
            .reveals(key.identity().identifier().as_bytes())
            .await,
        "the search finds bytes"
    );
    let master = hex::decode(master.expose().as_str()).unwrap();
    for secret in [
        &key.secret().to_bytes()[1..],
        token_secret.expose().as_bytes(),
        &code,
        &master,
    ] {
        assert!(!database.reveals(secret).await);
    }
}

async fn only_the_first_master_key_fits(engine: Engine) {
    let (_database, store, _) = store_with_project(engine).await;
    let mut transaction = store.begin().await.unwrap();
    let master = MasterKey::generate();
    assert!(!transaction.has_master_key().await.unwrap());
    transaction.claim_master_key(&master).await.unwrap();
    assert!(transaction.has_master_key().await.unwrap());
    assert!(matches!(
        transaction.claim_master_key(&MasterKey::generate()).await,
        Err(Error::WrongMasterKey)
    ));
    transaction
        .claim_master_key(&master.expose().parse().unwrap())
        .await
        .unwrap();
}

async fn a_sealed_key_opens_only_in_its_row(engine: Engine) {
    let (database, store, project) = store_with_project(engine).await;
    let master = MasterKey::generate();
    let mut transaction = store.begin().await.unwrap();
    let key = ServerKey::generate(NOW).unwrap();
    transaction
        .insert_server_key(Duty::ProjectNode(project), &key, &master)
        .await
        .unwrap();
    transaction.commit().await.unwrap();

    database
        .tamper("UPDATE server_keys SET duty = 'authority'")
        .await;
    let moved = store
        .reader()
        .server_key(Duty::Authority(project), &master)
        .await;
    assert!(matches!(moved, Err(Error::Damaged("sealed_key"))));
}
