//! Approving `ockam enroll` and `strop login`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use strop_store::Authorization;

use super::{Outcome, Page, encode, go, sign_in_first};
use crate::app::App;
use crate::people::Client;
use crate::rest::browser::Visitor;
use crate::rest::form::Form;
use crate::rest::problem::Problem;

pub(super) fn router() -> Router<Arc<App>> {
    Router::new()
        .route("/device", get(ask).post(answer))
        .route("/device/success", get(success))
}

async fn ask(State(app): State<Arc<App>>, Visitor(principal): Visitor, uri: Uri) -> Outcome {
    let query = Form::of_query(&uri);
    let Some(principal) = principal else {
        return Ok(return_after_sign_in(&app, &query));
    };
    let Some(code) = query.optional("code") else {
        return Ok(code_page(&app, "", None));
    };
    let request = async { Ok(app.open_request(&principal, &query.parse("code")?).await?) };
    Ok(match request.await {
        Ok(request) => consent_page(
            &app,
            &request,
            app.find_user(&principal, "me").await?.email.as_str(),
        ),
        Err(problem) => code_page(&app, code, Some(problem)),
    })
}

async fn answer(State(app): State<Arc<App>>, Visitor(principal): Visitor, form: Form) -> Outcome {
    let Some(principal) = principal else {
        return Ok(return_after_sign_in(&app, &form));
    };
    let is_approved = form.required("answer")? == "approve";
    let (_, callback) = app
        .decide(&principal, &form.parse("code")?, is_approved)
        .await?;
    let page = |title| Page::new(app.public_url.path(), title, None);
    Ok(match callback {
        // The page's policy lets no form's redirect leave this server, so a refresh does it.
        Some(url) => {
            let link = r#"<p><a href="{}">Continue</a>, if nothing happens.</p>"#;
            let page = page("Returning to the program").add(link, &[&url]);
            ([(header::REFRESH, format!("0; url={url}"))], page).into_response()
        }
        None if is_approved => go(&app, "/device/success"),
        None => page("Denied")
            .add("<p>The program got no access.</p>", &[])
            .into_response(),
    })
}

async fn success(State(app): State<Arc<App>>) -> Response {
    Page::new(app.public_url.path(), "Approved", None)
        .add(
            "<p>You can close this page and return to your terminal.</p>",
            &[],
        )
        .into_response()
}

fn code_page(app: &App, code: &str, problem: Option<Problem>) -> Response {
    let form = r#"<form><label>The code that your terminal shows
<input name="code" value="{}" placeholder="BCDF-GHJK" autocomplete="off" autocapitalize="characters" required autofocus></label>
<button>Continue</button></form>"#;
    Page::new(app.public_url.path(), "Approve a device", problem)
        .add(form, &[&code])
        .into_response()
}

fn consent_page(app: &App, request: &Authorization, email: &str) -> Response {
    let (program, until) = match Client::of(request) {
        Client::Ockam => ("ockam enroll", "until you unbind it"),
        Client::Strop => ("strop login", "for 90 days, or until you revoke its token"),
    };
    let age = match app.clock.now().since(request.created_at).as_secs() / 60 {
        0 => "just now".to_owned(),
        minutes => format!("{minutes} min ago"),
    };
    let mut page = Page::new(app.public_url.path(), "Let this device act as you?", None).add(
        "<dl><dt>Program<dd><code>{}</code><dt>From<dd>{}<dt>Asked<dd>{}<dt>Account<dd>{}",
        &[&program, &request.address, &age, &email],
    );
    // In the code flow the terminal shows no code to compare.
    if request.callback.is_none() {
        page = page.add("<dt>Code<dd><code>{}</code>", &[&request.code]);
    }
    page.add(
        r#"</dl><p>It will have all your rights, {}. Approve only if you started it yourself.</p>
<form method="post"><input type="hidden" name="code" value="{}">
<button name="answer" value="approve">Approve</button><button name="answer" value="deny">Deny</button></form>"#,
        &[&until, &request.code],
    )
    .into_response()
}

fn return_after_sign_in(app: &App, form: &Form) -> Response {
    let code = encode(form.optional("code").unwrap_or_default());
    sign_in_first(app, &format!("/device?code={code}"))
}
