//! The web console's users, and the API's named tokens.

use super::{Call, views::Time};
use crate::{
    access::{self, Account, LastAdmin, NewToken, Principal, TokenState, Tokens, UserChange, Users, trail},
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        lifecycle::Lifecycle,
        log, text,
    },
    diagnosis::token_expiry::WATCH_TOKENS,
    model::{Concerning, Difference, Role, Scope, Secret, masking::MASK},
    registry::Registry,
    scheduler::Scheduler,
    store::ledger::{Token, User},
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

const NO_ADMIN_LEFT: &str = "no local user is now an admin of all partners; adduser NAME admin makes one";

/// Adds a user, in place of any of that name.
#[derive(Clone)]
pub struct AddUser {
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    /// Without it, one is made.
    pub password: Option<Secret>,
    /// The user exists, and only their role and partners change.
    pub keeps_password: bool,
}

impl AddUser {
    /// The password that is given. `None` if one is to be made.
    pub fn checked_password(&self) -> Result<Option<String>> {
        let Some(password) = &self.password else { return Ok(None) };
        if self.keeps_password {
            refuse!(BadParameter, "give a new password, or keep the present one, but not both");
        }
        access::check_new_password(password.reveal())?;
        Ok(Some(password.reveal().to_owned()))
    }

    /// For where there is nobody to show a made password to.
    pub fn check_unattended(&self) -> Result<()> {
        if self.checked_password()?.is_none() {
            refuse!(
                BadParameter,
                "at start-up, adduser needs --password=env:NAME or file:PATH; or give it once with ctl, as users are stored"
            );
        }
        Ok(())
    }

    /// Its entry in the record of changes.
    pub(super) fn words(&self) -> String {
        format!("adduser {}", grant(&self.name, self.role, &self.scope))
    }
}

#[derive(Serialize, ToSchema)]
pub struct AddedUser {
    pub name: String,
    /// The one that was made, if none was given. It is not shown again.
    pub password: Option<String>,
    /// It has taken the place of a user of this name.
    pub replaced: bool,
    pub warnings: Vec<String>,
}

pub struct RemoveUser(pub String);

#[derive(Serialize)]
pub struct RemovedUser {
    pub warnings: Vec<String>,
}

/// Removes the second factor of the user of this name.
pub struct ResetTotp(pub String);

pub struct ListUsers;

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub struct UserRow {
    pub name: String,
    pub role: Role,
    /// Those that the user is confined to. Null for all.
    #[schema(value_type = Option<Vec<String>>)]
    pub partners: Scope,
    /// Whether the user has a second factor.
    pub totp: bool,
    pub recovery_codes_left: Option<usize>,
}

impl From<Account> for UserRow {
    fn from(Account { user: User { name, role, scope, .. }, recovery_codes_left }: Account) -> UserRow {
        UserRow { name, role, partners: scope, totp: recovery_codes_left.is_some(), recovery_codes_left }
    }
}

pub struct AddToken(pub NewToken);

impl ResetTotp {
    pub fn refusal_at_start() -> Fault {
        Cause::BadParameter.because("in a file, resettotp would run at every start; give it once with ctl")
    }
}

impl AddToken {
    pub fn refusal_at_start() -> Fault {
        Cause::BadParameter.because(
            "at start-up there is nobody to show a token to; give addtoken once with ctl, as tokens are stored",
        )
    }

    /// Its entry in the record of changes.
    pub(super) fn words(&self) -> String {
        let NewToken { name, role, scope, expires } = &self.0;
        let end = expires.map(|expires| format!(" --expires={expires:.0}"));
        format!("addtoken {}{}", grant(name, *role, scope), end.unwrap_or_default())
    }
}

#[derive(Serialize, ToSchema)]
pub struct AddedToken {
    /// For `Authorization: Bearer`. It is not shown again.
    pub token: String,
    #[serde(flatten)]
    pub row: TokenRow,
    pub warnings: Vec<String>,
}

pub struct RemoveToken(pub String);

pub struct ListTokens;

#[derive(Serialize, ToSchema)]
#[schema(as = Token)]
pub struct TokenRow {
    pub name: String,
    pub role: Role,
    /// Those that it is confined to. Null for all.
    #[schema(value_type = Option<Vec<String>>)]
    pub partners: Scope,
    pub state: TokenState,
    pub created: Time,
    /// A web user's name, or `(console)`.
    pub created_by: String,
    pub expires: Option<Time>,
    /// It may be up to five minutes behind.
    pub last_used: Option<Time>,
}

/// The words that say who gets which rights.
fn grant(name: &str, role: Role, scope: &Scope) -> String {
    let partners = scope.is_confined().then(|| format!(" {}", text::quote(&format!("--partners={scope}"))));
    format!("{name} {}{}", role.name(), partners.unwrap_or_default())
}

/// The console is a way in that cannot be lost, so only the web is kept from shutting itself out.
fn last_admin_rule(call: &Call) -> LastAdmin {
    if matches!(call.permit.principal(), Principal::Web(_)) { LastAdmin::Stays } else { LastAdmin::MayGo }
}

pub struct Credentials {
    pub users: Users,
    pub tokens: Arc<Tokens>,
    pub config: Arc<Registry>,
    pub scheduler: Scheduler,
    pub lifecycle: Lifecycle,
    pub clock: Clock,
}

fn note_user(name: &str, UserChange { earlier, later, .. }: &UserChange) {
    let subject = format!("user {name}");
    let note = |setting, before, after| {
        trail::note_difference(Concerning::default(), Difference::new(&subject, setting, before, after))
    };
    let rights = |user: &User| format!("{}, for {}", user.role.name(), user.scope);

    note("role", earlier.as_ref().map(rights), later.as_ref().map(rights));
    if let (Some(earlier), Some(later)) = (earlier, later)
        && earlier.hash != later.hash
    {
        note("password", Some(MASK.to_owned()), Some(format!("{MASK} (another secret)")));
    }
}

fn note_token(name: &str, before: Option<&Token>, after: Option<&Token>) {
    let rights = |token: &Token| {
        let end = token.expires.map(|expires| format!(", until {expires:.0}")).unwrap_or_default();
        format!("{}, for {}{end}", token.role.name(), token.scope)
    };
    let difference = Difference::new(&format!("token {name}"), "role", before.map(rights), after.map(rights));
    trail::note_difference(Concerning::default(), difference);
}

impl Credentials {
    /// Whether a person gets the answer, and so can be shown a secret.
    fn is_attended(&self, call: &Call) -> bool {
        matches!(call.permit.principal(), Principal::Operator | Principal::Web(_))
            && self.lifecycle.started.is_cancelled()
    }

    /// Gives a warning for each name that is no partner's yet.
    fn check_partners(&self, scope: &Scope) -> Result<Vec<String>> {
        let config = self.config.get();
        let known = || config.partners().iter().map(|partner| &*partner.id.name);

        let mut warnings = Vec::new();
        for name in scope.partners().into_iter().flatten() {
            let shown = text::quote(name);
            if config.partners().is_our_name(name) {
                refuse!(BadParameter, "{shown} is an AS2 name of ours; give the names of partners");
            }
            if !known().any(|known| known == name) {
                let hint = text::nearest(name, known()).map(|near| format!("; did you mean {near}?"));
                warnings.push(format!("there is no partner {shown} yet{}", hint.unwrap_or_default()));
            }
        }
        Ok(warnings)
    }

    pub(super) fn add_user(&self, call: &Call, request: AddUser) -> Result<AddedUser> {
        // In a file, the partners may come further down.
        let mut warnings = if self.is_attended(call) {
            self.check_partners(&request.scope)?
        } else {
            request.check_unattended()?;
            Vec::new()
        };

        let given = request.checked_password()?;
        let is_made = given.is_none() && !request.keeps_password;
        let password = given.map_or_else(access::new_secret, Ok)?;
        let AddUser { name, role, scope, keeps_password, .. } = request;

        let change = match keeps_password {
            true => self.users.change_rights(&name, role, scope.clone(), last_admin_rule(call))?,
            false => self.users.put(&name, role, scope.clone(), &password, last_admin_rule(call))?,
        };
        log::ok!("WEBS", log::AGENT, "the web user {name} is {}, for {scope}", role.name());
        note_user(&name, &change);

        if let Some(earlier) = change.earlier.as_ref().filter(|user| user.scope.is_confined() && !scope.is_confined()) {
            warnings.push(format!("{name} was confined to {}, and now has all partners", earlier.scope));
        }
        warnings.extend(change.has_left_no_admin.then(|| NO_ADMIN_LEFT.to_owned()));
        Ok(AddedUser { name, password: is_made.then_some(password), replaced: change.earlier.is_some(), warnings })
    }

    pub(super) fn remove_user(&self, call: &Call, RemoveUser(name): RemoveUser) -> Result<RemovedUser> {
        let change = self.users.remove(&name, last_admin_rule(call))?;
        log::ok!("WEBS", log::AGENT, "the web user {name} is removed");
        note_user(&name, &change);
        Ok(RemovedUser { warnings: Vec::from_iter(change.has_left_no_admin.then(|| NO_ADMIN_LEFT.to_owned())) })
    }

    pub(super) fn reset_totp(&self, call: &Call, ResetTotp(name): ResetTotp) -> Result<()> {
        if !self.is_attended(call) {
            return Err(ResetTotp::refusal_at_start());
        }
        self.users.remove_second_factor(&name)?;
        log::ok!("WEBS", log::AGENT, "the second factor of the web user {name} is removed");
        Ok(())
    }

    pub(super) fn list_users(&self, call: &Call, _: ListUsers) -> Result<Vec<UserRow>> {
        let visible = self.users.all()?.into_iter().filter(|account| call.permit.scope().covers(&account.user.scope));
        Ok(visible.map(UserRow::from).collect())
    }

    pub(super) fn add_token(&self, call: &Call, AddToken(new): AddToken) -> Result<AddedToken> {
        if !self.is_attended(call) {
            return Err(AddToken::refusal_at_start());
        }
        let warnings = self.check_partners(&new.scope)?;
        let maker = match call.permit.principal() {
            Principal::Web(user) => user.name.clone(),
            _ => "(console)".to_owned(),
        };

        let (secret, token) = self.tokens.add(new, maker)?;
        log::ok!("WEBS", log::AGENT, "the token {} is {}, for {}", token.name, token.role.name(), token.scope);
        note_token(&token.name, None, Some(&token));
        self.scheduler.wake(&WATCH_TOKENS);
        Ok(AddedToken { token: secret, row: self.row(token), warnings })
    }

    pub(super) fn remove_token(&self, _: &Call, RemoveToken(name): RemoveToken) -> Result<()> {
        let earlier = self.tokens.all()?.into_iter().find(|token| token.name == name);
        self.tokens.remove(&name)?;
        note_token(&name, earlier.as_ref(), None);
        log::ok!("WEBS", log::AGENT, "the token {name} is removed");
        self.scheduler.wake(&WATCH_TOKENS);
        Ok(())
    }

    pub(super) fn list_tokens(&self, call: &Call, _: ListTokens) -> Result<Vec<TokenRow>> {
        let visible = self.tokens.all()?.into_iter().filter(|token| call.permit.scope().covers(&token.scope));
        Ok(visible.map(|token| self.row(token)).collect())
    }

    fn row(&self, token: Token) -> TokenRow {
        TokenRow {
            state: TokenState::of(&token, self.clock.now()),
            name: token.name,
            role: token.role,
            partners: token.scope,
            created: Time(token.created),
            created_by: token.created_by,
            expires: token.expires.map(Time),
            last_used: token.last_used.map(Time),
        }
    }
}
