use strop_store::testing::{Engine, add_admin, add_project, add_user};
use strop_store::{Error, Name, Paging, Role, Scope, Viewpoint, on_both_engines};

use crate::{NOW, identifier, store_with_project};

on_both_engines!(
    a_role_reaches_what_lies_inside_its_scope,
    an_admins_device_is_an_admin,
    an_email_is_taken_in_any_case
);

async fn a_role_reaches_what_lies_inside_its_scope(engine: Engine) {
    let (_database, store, foreign) = store_with_project(engine).await;
    let home = add_project(&store, NOW).await;
    let mut transaction = store.begin().await.unwrap();
    let sibling = transaction
        .create_project(home.space, &"sibling".parse().unwrap(), NOW)
        .await
        .unwrap()
        .id;
    transaction.commit().await.unwrap();

    let mut reader = store.reader();
    for (scope, only, projects, spaces) in [
        (Scope::Server, None, vec![foreign, home.id, sibling], 2),
        (Scope::Server, Some(sibling), vec![sibling], 1),
        (Scope::Space(home.space), None, vec![home.id, sibling], 1),
        (Scope::Project(home.id), None, vec![home.id], 1),
    ] {
        let view = Viewpoint {
            user: add_user(&store, scope, Role::Viewer, NOW).await,
            only,
        };
        let seen = reader
            .visible_projects(view, None, None, Paging::first(10))
            .await
            .unwrap()
            .items;
        assert_eq!(
            seen.iter().map(|project| project.id).collect::<Vec<_>>(),
            projects
        );
        let named = reader
            .visible_spaces(view, Some(&Name::default()), Paging::first(10))
            .await
            .unwrap();
        assert_eq!(named.items.len(), spaces);
        assert!(
            reader
                .visible_space(view, home.space)
                .await
                .unwrap()
                .is_some()
        );
        let role = reader.role_in_project(foreign, view.user).await.unwrap();
        assert_eq!(role, (scope == Scope::Server).then_some(Role::Viewer));
    }
}

async fn an_admins_device_is_an_admin(engine: Engine) {
    let (_database, store, project) = store_with_project(engine).await;
    let other = add_project(&store, NOW).await.id;
    let user = add_admin(&store, project, &identifier(1), NOW).await;
    let mut reader = store.reader();
    assert!(reader.is_admin(project, &identifier(1)).await.unwrap());
    assert!(!reader.is_admin(other, &identifier(1)).await.unwrap());
    assert!(!reader.is_admin(project, &identifier(2)).await.unwrap());

    let mut transaction = store.begin().await.unwrap();
    transaction
        .grant(user, Scope::Project(project), Role::Enroller)
        .await
        .unwrap();
    assert!(!transaction.is_admin(project, &identifier(1)).await.unwrap());
    transaction
        .grant(user, Scope::Server, Role::Owner)
        .await
        .unwrap();
    assert_eq!(
        transaction.role_in_project(project, user).await.unwrap(),
        Some(Role::Owner)
    );
}

async fn an_email_is_taken_in_any_case(engine: Engine) {
    let (_database, store, _) = store_with_project(engine).await;
    let (typed, lower) = (
        "Ops@Example.com".parse().unwrap(),
        "ops@example.com".parse().unwrap(),
    );
    let mut transaction = store.begin().await.unwrap();
    transaction.create_user(&typed, NOW).await.unwrap();
    let found = transaction.user_by_email(&lower).await.unwrap().unwrap();
    assert_eq!(found.email.as_str(), "Ops@Example.com");
    assert!(matches!(
        transaction.create_user(&lower, NOW).await,
        Err(Error::Duplicate)
    ));
}
