use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::time::{Instant, sleep};

use super::backoff::Backoff;
use super::enrollment::AuthorityClient;
use super::renewal::Membership;
use super::state::{Rotation, StateDir, enrolled_in, history_in, project_in};
use super::workload::TokenSource;
use super::{JoinError, Member};
use crate::dial::Dialer;
use crate::identity::{ChangeHistory, Identity, KeyType};
use crate::streams::StreamSettings;
use crate::ticket::{ProjectAccess, Ticket};
use crate::vault::{MemoryVault, Passphrase};
use crate::{Clock, Error, Node};

/// Describes a [`Member`] that has not joined yet.
#[derive(Debug, Clone, Default)]
pub struct MemberBuilder {
    ticket: Option<Ticket>,
    storage: Storage,
    passphrase: Option<Passphrase>,
    clock: Clock,
    wait_for_server: bool,
    dialer: Dialer,
    token: Option<TokenSource>,
    streams: StreamSettings,
}

#[derive(Debug, Clone, Default)]
enum Storage {
    #[default]
    Memory,
    Folder(PathBuf),
    Shared(PathBuf),
    Given(Identity),
}

impl MemberBuilder {
    /// The ticket to enroll with. A node that is a member already does not spend it, so it may be
    /// spent or expired.
    pub fn ticket(self, ticket: Ticket) -> Self {
        Self {
            ticket: Some(ticket),
            ..self
        }
    }

    /// Keeps the identity and the enrollment in `folder`, which only one running node may use.
    ///
    /// Without this or [`identity`](Self::identity), the identity ends with the process.
    pub fn state_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            storage: Storage::Folder(folder.into()),
            ..self
        }
    }

    /// Unlocks the key in the state folder, and locks it if it is not locked yet.
    pub fn passphrase(self, passphrase: Passphrase) -> Self {
        Self {
            passphrase: Some(passphrase),
            ..self
        }
    }

    /// Acts as the member that has enrolled in `folder`, also while its node is running. The folder
    /// is neither locked nor written to, and when that node replaces its key, this one follows.
    pub fn shared_state_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            storage: Storage::Shared(folder.into()),
            ..self
        }
    }

    /// The identity that has enrolled in the state folder, if one has. It needs no server.
    pub fn enrolled_identity(&self) -> Result<Option<Identity>, JoinError> {
        let (Storage::Folder(folder) | Storage::Shared(folder)) = &self.storage else {
            return Ok(None);
        };
        Ok(enrolled_in(folder, self.passphrase.as_ref())?.map(|(identity, _)| identity))
    }

    /// The project in which the state folder has enrolled, if it has. It needs no server and no passphrase.
    pub fn enrolled_project(&self) -> Result<Option<ProjectAccess>, JoinError> {
        match &self.storage {
            Storage::Folder(folder) | Storage::Shared(folder) => project_in(folder),
            _ => Ok(None),
        }
    }

    /// Uses an identity that you keep yourself, in place of a state folder.
    pub fn identity(self, identity: Identity) -> Self {
        Self {
            storage: Storage::Given(identity),
            ..self
        }
    }

    /// Uses another clock than the machine's.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Connects with `dialer`. It gets the ticket's WebSocket URL, unless it has one.
    pub fn dialer(self, dialer: Dialer) -> Self {
        Self { dialer, ..self }
    }

    /// Sets how long portal connections outlive a lost path, and what they may cost.
    pub fn streams(self, streams: StreamSettings) -> Self {
        Self { streams, ..self }
    }

    /// Enrolls with a token from an issuer that the project trusts. The ticket then only says where
    /// the project is, and may be a [public](Ticket::is_public) one.
    ///
    /// `source` is asked again before each new credential, which keeps the membership from expiring.
    pub fn workload_token<F>(self, source: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<String, String>> + Send + 'static,
    {
        Self {
            token: Some(TokenSource::new(source)),
            ..self
        }
    }

    /// Keeps trying while the server cannot be reached, instead of failing.
    pub fn wait_for_server(self) -> Self {
        Self {
            wait_for_server: true,
            ..self
        }
    }

    /// Enrolls if need be, and fetches a credential.
    pub async fn join(self) -> Result<Member, JoinError> {
        let now = self.clock.now();
        let (state, (identity, enrolled)) = match &self.storage {
            Storage::Memory => (
                None,
                (
                    Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, now)
                        .map_err(Error::from)?,
                    None,
                ),
            ),
            Storage::Given(identity) => (None, (identity.clone(), None)),
            Storage::Shared(folder) => {
                let (identity, project) =
                    enrolled_in(folder, self.passphrase.as_ref())?.ok_or(JoinError::NeedsTicket)?;
                (None, (identity, Some(project)))
            }
            Storage::Folder(folder) => {
                let state = StateDir::lock(folder)?;
                let loaded = state.load_or_create(self.passphrase.as_ref(), now)?;
                (Some(state), loaded)
            }
        };
        let project = self.choose_project(enrolled)?;
        let node =
            Node::new(identity, self.clock.clone()).trusting(project.authority_history.clone());
        let dialer = self.dialer.clone().for_project(&project);
        if dialer.lacks_url() {
            return Err(JoinError::NeedsUrl);
        }
        let node = node.dialing(dialer);
        node.remember(&project.history).map_err(Error::from)?;
        let owns_identity = matches!(self.storage, Storage::Memory | Storage::Folder(_));
        let mut membership = Membership::new(node, project, state, owns_identity);
        if let Storage::Shared(folder) = &self.storage {
            membership.shared_folder = Some(folder.clone());
        }
        let membership = Arc::new(membership);
        if membership.key_is_old() {
            membership.replace_key()?;
        }

        let (mut backoff, mut said) = (Backoff::new(Instant::now()), None);
        loop {
            match self.attempt(&membership).await {
                Ok(redeemed) => return Ok(Member::new(membership, redeemed, self.streams)),
                Err(error) if self.wait_for_server && error.is_transient() => {
                    if said.as_ref() != Some(&error) {
                        tracing::warn!("{error}; trying again");
                    }
                    said = Some(error);
                    sleep(backoff.next_pause(Instant::now())).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Does [`Member::rotate_key`] for the node of the state folder. If that node is running, it is
    /// asked to, and no passphrase is needed.
    pub async fn rotate_key(self) -> Result<ChangeHistory, JoinError> {
        let request = Rotation::in_folder(self.used_folder()?);
        match self.join().await {
            Err(JoinError::StateInUse(_)) => request.ask().await,
            member => member?.rotate_key().await,
        }
    }

    /// Locks the key in the state folder with another passphrase, or with none. Its node must not be running.
    pub fn change_passphrase(self, new: Option<&Passphrase>) -> Result<(), JoinError> {
        StateDir::lock(self.used_folder()?)?.change_passphrase(self.passphrase.as_ref(), new)
    }

    fn used_folder(&self) -> Result<&Path, JoinError> {
        match &self.storage {
            Storage::Folder(folder) => history_in(folder).map(|_| folder.as_path()),
            _ => Err(JoinError::ForeignIdentity),
        }
    }

    async fn attempt(&self, membership: &Membership) -> Result<bool, JoinError> {
        let authority = AuthorityClient::connect(&membership.node, &membership.project).await?;
        let mut redeemed = false;
        if let Some(token) = &self.token {
            membership.token.get_or_init(|| token.clone());
            membership.save()?;
        } else if let Some(ticket) = &self.ticket {
            if ticket.is_public() {
                return Err(JoinError::NeedsToken);
            }
            redeemed = authority.redeem(ticket.code()).await?;
            // Saved at once: the ticket is spent, whatever becomes of the next call.
            membership.save()?;
        }
        membership.renew_from(&authority).await?;
        Ok(redeemed)
    }

    /// A ticket has the newer word on where the server is, and the folder on its keys.
    fn choose_project(&self, enrolled: Option<ProjectAccess>) -> Result<ProjectAccess, JoinError> {
        let Some(mut project) = self.ticket.as_ref().map(|ticket| ticket.project().clone()) else {
            return enrolled.ok_or(JoinError::NeedsTicket);
        };
        if let (Some(enrolled), Storage::Folder(folder) | Storage::Shared(folder)) =
            (enrolled, &self.storage)
        {
            if enrolled.authority_history.identifier() != project.authority_history.identifier() {
                return Err(JoinError::OtherProject {
                    folder: folder.clone(),
                    enrolled: enrolled.name,
                });
            }
            for (known, given) in [
                (enrolled.history, &mut project.history),
                (enrolled.authority_history, &mut project.authority_history),
            ] {
                if known.extends(given) {
                    *given = known;
                }
            }
        }
        Ok(project)
    }
}
