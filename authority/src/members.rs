//! Listing, adding and removing members.

use strop_node::identity::{Attributes, Identifier};
use strop_store::{Member, Page, Paging};

use crate::{Authority, Caller, Error, Result, attributes};

impl Authority {
    /// The project's members, in the order of their identifiers.
    pub async fn members(
        &self,
        caller: &Caller,
        paging: Paging<Identifier>,
    ) -> Result<Page<Member, Identifier>> {
        let mut reader = self.read_as(caller, "list members").await?;
        Ok(reader.members(self.project, paging).await?)
    }

    /// One member.
    pub async fn member(&self, caller: &Caller, identifier: &Identifier) -> Result<Member> {
        let mut reader = self.read_as(caller, "see members").await?;
        reader
            .member(self.project, identifier)
            .await?
            .ok_or(Error::NotFound("member"))
    }

    /// Adds a member without a ticket, or replaces all that is stored of one. It takes an enroller, or
    /// an admin if the member is or becomes an enroller.
    pub async fn put_member(
        &self,
        caller: &Caller,
        identifier: Identifier,
        attributes: Attributes,
    ) -> Result<Member> {
        let (mut transaction, rights) = self.change_as(caller, "add members").await?;
        rights.require(attributes::guarded_by(&attributes), "add an enroller")?;
        if let Some(present) = transaction.member(self.project, &identifier).await? {
            rights.require(
                attributes::guarded_by(&present.attributes),
                "replace an enroller",
            )?;
        }
        attributes::check(&attributes)?;

        let member = Member::new(identifier, attributes, caller.author(), self.clock.now());
        transaction.put_member(self.project, &member).await?;
        self.commit_members(transaction, vec![identifier]).await?;
        tracing::info!(project = %self.project, member = %identifier, "member added or replaced");
        Ok(member)
    }

    /// Removes a member. It takes an enroller, or an admin if the member is an enroller.
    pub async fn delete_member(&self, caller: &Caller, identifier: Identifier) -> Result<()> {
        let (mut transaction, rights) = self.change_as(caller, "remove members").await?;
        let member = transaction
            .member(self.project, &identifier)
            .await?
            .ok_or(Error::NotFound("member"))?;
        rights.require(
            attributes::guarded_by(&member.attributes),
            "remove an enroller",
        )?;
        transaction.delete_member(self.project, &identifier).await?;
        self.commit_members(transaction, vec![identifier]).await?;
        tracing::info!(project = %self.project, member = %identifier, "member removed");
        Ok(())
    }

    /// Removes every member that the caller may remove, except the caller.
    pub async fn delete_members(&self, caller: &Caller) -> Result<()> {
        let (mut transaction, rights) = self.change_as(caller, "remove members").await?;
        let mut removed = Vec::new();
        let mut paging = Paging::first(500);
        loop {
            let page = transaction.members(self.project, paging).await?;
            for Member {
                identifier,
                attributes,
                ..
            } in page.items
            {
                if *caller != Caller::Identity(identifier)
                    && rights.include(attributes::guarded_by(&attributes))
                {
                    transaction.delete_member(self.project, &identifier).await?;
                    removed.push(identifier);
                }
            }
            paging.after = page.next;
            if paging.after.is_none() {
                break;
            }
        }
        let count = removed.len();
        self.commit_members(transaction, removed).await?;
        tracing::info!(project = %self.project, count, "members removed");
        Ok(())
    }
}
