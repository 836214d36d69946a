//! The admins of a space or a project, which have the same requests.

use std::collections::HashSet;

use minicbor::Encode;
use strop_node::api::{Method, Response};
use strop_store::{Email, Holder, Role, Scope};

use super::{Answer, Call, parse};

/// `rest` is what follows `admins` in the path: nothing, or an address, which may contain slashes.
pub(super) async fn serve(call: &Call, scope: Scope, rest: &[&str]) -> Answer {
    let Call { app, caller, .. } = call;
    let mut typed: Option<Email> = None;
    let holders = match (call.request.method(), rest) {
        (Method::Get, []) => app.roles(caller, scope).await?,
        (Method::Put, [_, ..]) => {
            let email = typed.insert(parse(&rest.join("/"))?);
            app.set_role(caller, scope, email, Role::Admin).await?;
            app.roles(caller, scope).await?
        }
        (Method::Delete, [_, ..]) => {
            // Read first, since admins who remove themselves may no longer look.
            let mut holders = app.roles(caller, scope).await?;
            let email: Email = parse(&rest.join("/"))?;
            app.remove_role(caller, scope, &email).await?;
            holders.retain(|holder| holder.email != email || holder.scope != scope);
            holders
        }
        _ => return call.unknown_endpoint(),
    };
    // The client looks for the address that it has added exactly as it was typed.
    let others = admins(&holders)
        .map(|holder| &holder.email)
        .filter(|email| Some(*email) != typed.as_ref());
    let list: Vec<Admin> = others
        .chain(&typed)
        .map(|email| Admin {
            email: email.as_str(),
        })
        .collect();
    Ok(Response::new(&list))
}

/// Each admin once. The stock client is told of no other role: one would make it rename the
/// project, and it puts the addresses of such entries into SQL unescaped.
pub(super) fn admins(holders: &[Holder]) -> impl Iterator<Item = &Holder> {
    let mut seen = HashSet::new();
    holders.iter().filter(move |holder| {
        holder.role >= Role::Admin
            && is_readable(&holder.email)
            && seen.insert(holder.email.as_str().to_ascii_lowercase())
    })
}

/// The stock client stores any address, and then cannot load a project that has one outside the
/// form that HTML calls a valid email address.
fn is_readable(email: &Email) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.trim_matches('-') == label
            && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    };
    email.as_str().split_once('@').is_some_and(|(name, host)| {
        name.chars()
            .all(|c| c.is_ascii_alphanumeric() || ".!#$%&'*+/=?^_`{|}~-".contains(c))
            && host.split('.').all(is_label)
    })
}

#[derive(Encode)]
#[cbor(map)]
struct Admin<'a> {
    #[b(1)]
    email: &'a str,
}
