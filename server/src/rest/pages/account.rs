//! Signing in, up and out, and setting a password.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::Uri;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};

use super::{Outcome, Page, encode, go, next, sign_in_first};
use crate::app::App;
use crate::people::{MIN_PASSWORD_LENGTH, PROVIDER_START, Session};
use crate::rest::browser::{NotForged, SESSION, Visitor};
use crate::rest::form::Form;
use crate::rest::peer::Peer;
use crate::rest::problem::{Problem, Result};

const NO_CONSOLE: &str = "<p>This server has no web console. To get it, install Node.js 20.19 or later \
with npm, and build Strop again: <code>cargo build --release</code></p>";
const EMAIL: &str = r#"<label>Email address
<input name="email" value="{}" inputmode="email" autocomplete="username" autocapitalize="none" required autofocus></label>"#;
const PASSWORD: &str = r#"<label>{}
<input name="{}" type="password" autocomplete="current-password" required></label>"#;
const NEW_PASSWORD: &str = r#"<label>New password, of {} characters or more
<input name="password" type="password" autocomplete="new-password" minlength="{}" required></label>
<button>{}</button></form>"#;

pub(super) fn router() -> Router<Arc<App>> {
    Router::new()
        .route("/", get(home))
        .route("/sign-in", get(ask_to_sign_in).post(sign_in))
        .route("/sign-up", get(ask_to_sign_up).post(sign_up))
        .route("/sign-out", post(sign_out))
        .route("/set-password", get(ask_for_password).post(set_password))
        .route(
            "/change-password",
            get(ask_for_change).post(change_password),
        )
}

async fn home(State(app): State<Arc<App>>, Visitor(principal): Visitor) -> Outcome {
    let Some(principal) = principal else {
        let page = Page::new(app.public_url.path(), "Strop is running", None);
        let sign_in = r#"<a class="button" href="sign-in">Sign in</a>"#;
        return Ok(page.add(NO_CONSOLE, &[]).add(sign_in, &[]).into_response());
    };
    let user = app.find_user(&principal, "me").await?;
    let mut page = Page::new(app.public_url.path(), "You are signed in", None).add(
        r#"<p>As <b>{}</b>. To manage this server from a terminal, run <code>strop login {}</code>.</p>
<a class="button" href="device">Approve a device</a>"#,
        &[&user.email, &app.public_url],
    );
    if user.has_password {
        page = page.add(
            r#"<a class="button" href="change-password">Change your password</a>"#,
            &[],
        );
    }
    let sign_out = r#"<form method="post" action="sign-out"><button>Sign out</button></form>"#;
    Ok(page.add(sign_out, &[]).add(NO_CONSOLE, &[]).into_response())
}

async fn ask_to_sign_in(State(app): State<Arc<App>>, uri: Uri) -> Response {
    sign_in_page(&app, &Form::of_query(&uri), None)
}

async fn sign_in(
    State(app): State<Arc<App>>,
    _: NotForged,
    Peer(address): Peer,
    form: Form,
) -> Response {
    let attempt = async {
        Ok(app
            .sign_in(&form.parse("email")?, form.required("password")?, address)
            .await?)
    };
    enter(&app, &form, attempt.await, sign_in_page)
}

fn sign_in_page(app: &App, form: &Form, problem: Option<Problem>) -> Response {
    let mut page = form_page(app, "Sign in", form, problem)
        .add(EMAIL, &[&form.optional("email").unwrap_or_default()])
        .add(PASSWORD, &[&"Password", &"password"])
        .add("<button>Sign in</button></form>", &[]);
    let next = encode(next(form));
    if let Some(name) = app.people.provider_name() {
        let link = r#"<a class="button" href="{}{}?next={}">Sign in with {}</a>"#;
        page = page.add(link, &[&app.public_url, &PROVIDER_START, &next, &name]);
    }
    if app.people.allows_sign_up {
        page = page.add(
            r#"<p>No account yet? <a href="sign-up?next={}">Sign up</a></p>"#,
            &[&next],
        );
    }
    page.into_response()
}

async fn ask_to_sign_up(State(app): State<Arc<App>>, uri: Uri) -> Response {
    if !app.people.allows_sign_up {
        return go(&app, "/sign-in");
    }
    sign_up_page(&app, &Form::of_query(&uri), None)
}

async fn sign_up(
    State(app): State<Arc<App>>,
    _: NotForged,
    Peer(address): Peer,
    form: Form,
) -> Response {
    let attempt = async {
        Ok(app
            .sign_up(&form.parse("email")?, form.required("password")?, address)
            .await?)
    };
    enter(&app, &form, attempt.await, sign_up_page)
}

fn sign_up_page(app: &App, form: &Form, problem: Option<Problem>) -> Response {
    let page = form_page(app, "Sign up", form, problem);
    with_new_password(
        page.add(EMAIL, &[&form.optional("email").unwrap_or_default()]),
        "Sign up",
    )
}

async fn sign_out(
    State(app): State<Arc<App>>,
    _: NotForged,
    Visitor(principal): Visitor,
) -> Outcome {
    if let Some(principal) = principal {
        app.sign_out(&principal).await?;
    }
    Ok((SESSION.clear(&app), go(&app, "/sign-in")).into_response())
}

async fn ask_for_password(State(app): State<Arc<App>>, uri: Uri) -> Outcome {
    link_page(&app, &Form::of_query(&uri), None).await
}

async fn set_password(State(app): State<Arc<App>>, _: NotForged, form: Form) -> Outcome {
    let password = form.optional("password").unwrap_or_default();
    match app.accept_link(form.required("token")?, password).await {
        Ok(session) => Ok(signed_in(&app, &form, &session)),
        Err(error) => link_page(&app, &form, Some(error.into())).await,
    }
}

async fn link_page(app: &App, form: &Form, problem: Option<Problem>) -> Outcome {
    let token = form.required("token")?;
    let user = app.user_of_link(token).await?;
    let page = form_page(app, "Set your password", form, problem).add(
        r#"<input type="hidden" name="token" value="{}">
<label>Email address<input value="{}" autocomplete="username" readonly></label>"#,
        &[&token, &user.email],
    );
    Ok(with_new_password(page, "Set it and sign in"))
}

async fn ask_for_change(
    State(app): State<Arc<App>>,
    Visitor(principal): Visitor,
    uri: Uri,
) -> Response {
    match principal {
        Some(_) => change_page(&app, &Form::of_query(&uri), None),
        None => sign_in_first(&app, "/change-password"),
    }
}

async fn change_password(
    State(app): State<Arc<App>>,
    Visitor(principal): Visitor,
    Peer(address): Peer,
    form: Form,
) -> Response {
    let Some(principal) = principal else {
        return sign_in_first(&app, "/change-password");
    };
    let attempt = async {
        let (current, new) = (
            form.required("current_password")?,
            form.required("password")?,
        );
        Ok(app
            .change_password(&principal, current, new, address)
            .await?)
    };
    enter(&app, &form, attempt.await, change_page)
}

fn change_page(app: &App, form: &Form, problem: Option<Problem>) -> Response {
    let page = form_page(app, "Change your password", form, problem)
        .add("<p>This signs you out in every other browser.</p>", &[])
        .add(PASSWORD, &[&"Current password", &"current_password"]);
    with_new_password(page, "Change it")
}

fn form_page(app: &App, title: &str, form: &Form, problem: Option<Problem>) -> Page {
    let start = r#"<form method="post"><input type="hidden" name="next" value="{}">"#;
    Page::new(app.public_url.path(), title, problem).add(start, &[&next(form)])
}

fn with_new_password(page: Page, button: &str) -> Response {
    page.add(
        NEW_PASSWORD,
        &[&MIN_PASSWORD_LENGTH, &MIN_PASSWORD_LENGTH, &button],
    )
    .into_response()
}

/// Goes on with the new session, or shows the form again with what was wrong.
fn enter(
    app: &App,
    form: &Form,
    attempt: Result<Session>,
    page: fn(&App, &Form, Option<Problem>) -> Response,
) -> Response {
    match attempt {
        Ok(session) => signed_in(app, form, &session),
        Err(problem) => page(app, form, Some(problem)),
    }
}

fn signed_in(app: &App, form: &Form, session: &Session) -> Response {
    (SESSION.set(app, &session.token), go(app, next(form))).into_response()
}
