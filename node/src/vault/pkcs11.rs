//! Keys in a hardware security module, through PKCS#11.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use parking_lot::Mutex;
use ring::digest::{SHA256, digest};

use super::{Vault, VaultError};
use crate::identity::{KeyType, PublicKey, Signature};

/// The object identifier of P-256, in DER.
const P256: [u8; 10] = [0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x03, 0x01, 0x07];

/// A vault on a PKCS#11 token. Its keys are P-256, are made on the token, and cannot leave it.
///
/// A key's `CKA_ID` is the SHA-256 of its public point. Clones share one session.
#[derive(Clone)]
pub struct Pkcs11Vault {
    token: Arc<Mutex<Token>>,
    /// `None` for keys that end with the session.
    label: Option<String>,
}

struct Token {
    module: Pkcs11,
    name: String,
    /// Gone once the token has refused it, since further tries would lock the token.
    pin: Option<AuthPin>,
    login: Option<Login>,
}

struct Login {
    session: Session,
    found: HashMap<PublicKey, ObjectHandle>,
}

impl Pkcs11Vault {
    /// Loads the library `module`, and logs in to the token with the label `token`.
    pub fn open(module: &Path, token: &str, pin: &str) -> Result<Self, VaultError> {
        let library = Pkcs11::new(module).map_err(|error| {
            VaultError::Storage(format!("cannot load {}: {error}", module.display()))
        })?;
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(error) => return Err(failed(error)),
        }
        let mut token = Token {
            module: library,
            name: token.to_owned(),
            pin: Some(pin.into()),
            login: None,
        };
        token.login = Some(token.log_in()?);
        Ok(Self {
            token: Arc::new(Mutex::new(token)),
            label: Some("strop".into()),
        })
    }

    /// The same token. The keys that it makes get this label, for the token's operator to read.
    pub fn labelling(&self, label: impl Into<String>) -> Self {
        Self {
            token: self.token.clone(),
            label: Some(label.into()),
        }
    }

    /// The same token. The keys that it makes end with this process, or with a lost session.
    pub fn transient(&self) -> Self {
        Self {
            token: self.token.clone(),
            label: None,
        }
    }

    /// A session does not outlive a restart of the HSM, so after a failure a new one gets a try.
    fn with_login<T>(
        &self,
        work: impl Fn(&mut Login) -> Result<T, Error>,
    ) -> Result<T, VaultError> {
        let mut token = self.token.lock();
        if let Some(Ok(done)) = token.login.as_mut().map(&work) {
            return Ok(done);
        }
        token.login = None;
        let login = token.log_in()?;
        work(token.login.insert(login)).map_err(failed)
    }
}

impl Vault for Pkcs11Vault {
    fn generate(&self, key_type: KeyType) -> Result<PublicKey, VaultError> {
        if key_type != KeyType::P256 {
            return Err(VaultError::Storage(
                "a PKCS#11 vault makes P-256 keys only".into(),
            ));
        }
        self.with_login(|login| login.generate(self.label.as_deref()))
    }

    fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature, VaultError> {
        // Plain `CKM_ECDSA`, which every token has, takes the hash.
        let hash = digest(&SHA256, message);
        let signature = self.with_login(|login| {
            let object = login.find(key)?;
            let sign = |object| login.session.sign(&Mechanism::Ecdsa, object, hash.as_ref());
            object.map(sign).transpose()
        })?;
        let signature = signature.ok_or(VaultError::UnknownKey)?.try_into();
        signature
            .map(Signature::P256)
            .map_err(|_| VaultError::MalformedKey)
    }

    fn delete(&self, key: &PublicKey) -> Result<(), VaultError> {
        self.with_login(|login| {
            let object = login.find(key)?;
            login.found.remove(key);
            object.map_or(Ok(()), |object| login.session.destroy_object(object))
        })
    }

    fn is_slow(&self) -> bool {
        true
    }
}

impl Token {
    fn log_in(&mut self) -> Result<Login, VaultError> {
        let refused = || VaultError::Storage(format!("the token {:?} refused the PIN", self.name));
        let pin = self.pin.as_ref().ok_or_else(refused)?;
        let slots = self.module.get_slots_with_token().map_err(failed)?;
        let labelled = slots.into_iter().filter_map(|slot| {
            Some((
                slot,
                self.module.get_token_info(slot).ok()?.label().to_owned(),
            ))
        });
        let (ours, others): (Vec<_>, Vec<_>) = labelled.partition(|(_, label)| *label == self.name);
        let Some((slot, _)) = ours.first() else {
            let labels = others.into_iter().map(|(_, label)| label);
            let labels: Vec<_> = labels.filter(|label| !label.is_empty()).collect();
            return Err(VaultError::Storage(format!(
                "no token has the label {:?}; the labels are {labels:?}",
                self.name
            )));
        };
        let session = self.module.open_rw_session(*slot).map_err(failed)?;
        match session.login(UserType::User, Some(pin)) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(Login {
                session,
                found: HashMap::new(),
            }),
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange, _)) => {
                let error = refused();
                self.pin = None;
                Err(error)
            }
            Err(error) => Err(failed(error)),
        }
    }
}

impl Login {
    fn generate(&mut self, label: Option<&str>) -> Result<PublicKey, Error> {
        let public = [
            Attribute::Token(false),
            Attribute::EcParams(P256.into()),
            Attribute::Verify(true),
        ];
        let private = [
            Attribute::Token(label.is_some()),
            Attribute::Label(label.unwrap_or("strop, transient").into()),
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Sign(true),
            Attribute::Derive(false),
        ];
        let session = &self.session;
        let (public, private) =
            session.generate_key_pair(&Mechanism::EccKeyPairGen, &public, &private)?;
        let found = session.get_attributes(public, &[AttributeType::EcPoint])?;
        // The standard wraps the point in a DER string, and some tokens do not.
        let point = match found.first() {
            Some(Attribute::EcPoint(wrapped)) => wrapped.last_chunk(),
            _ => None,
        };
        let key = PublicKey::P256(*point.ok_or(Error::InvalidValue)?);
        session.update_attributes(private, &[id_of(&key)])?;
        session.destroy_object(public)?;
        self.found.insert(key, private);
        Ok(key)
    }

    fn find(&mut self, key: &PublicKey) -> Result<Option<ObjectHandle>, Error> {
        if !self.found.contains_key(key) {
            let wanted = [Attribute::Class(ObjectClass::PRIVATE_KEY), id_of(key)];
            let objects = self.session.find_objects(&wanted)?;
            self.found
                .extend(objects.first().map(|object| (*key, *object)));
        }
        Ok(self.found.get(key).copied())
    }
}

impl fmt::Debug for Pkcs11Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pkcs11Vault(..)")
    }
}

fn id_of(key: &PublicKey) -> Attribute {
    Attribute::Id(digest(&SHA256, key.as_bytes()).as_ref().to_vec())
}

/// The library's own text for a status is a paragraph of the standard.
fn failed(error: Error) -> VaultError {
    VaultError::Storage(match error {
        Error::Pkcs11(status, function) => format!("the HSM answered {function:?} with {status:?}"),
        other => other.to_string(),
    })
}
