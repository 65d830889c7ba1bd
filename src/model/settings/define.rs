//! The macro that makes [`Settings`](super::Settings), [`Setting`](super::Setting) and [`Key`](super::Key) from
//! the one list in the catalog, so that they cannot drift apart.
//!
//! A field is `one` value with a default, an `optional` value, or a `list`.

macro_rules! settings {
    (@field one $type:ty) => { $type };
    (@field optional $type:ty) => { Option<$type> };
    (@field list $type:ty) => { Vec<$type> };

    (@given list $type:ty) => { Vec<$type> };
    (@given $kind:ident $type:ty) => { $type };

    (@default) => { Default::default() };
    (@default $default:expr) => { $default };

    (@put one $field:expr, $value:ident) => { $field = $value };
    (@put optional $field:expr, $value:ident) => { $field = Some($value) };
    (@put list $field:expr, $value:ident) => { $field.extend($value) };

    (@get one $field:expr) => { Some($field.to_owned()) };
    (@get optional $field:expr) => { $field.to_owned() };
    (@get list $field:expr) => { (!$field.is_empty()).then(|| $field.to_owned()) };

    ($(
        $(#[$doc:meta])*
        $group:ident: $Group:ident {
            $($kind:ident $field:ident: $type:ty $(= $default:expr)?, $Key:ident [$($trait:ident),*];)*
        }
    )*) => {
        /// All that is in force. A copy shares each group until one of its fields changes.
        #[derive(Debug, Clone, Default, PartialEq)]
        pub struct Settings {
            $(pub $group: std::sync::Arc<$Group>,)*
        }

        $(
            $(#[$doc])*
            #[derive(Debug, Clone, PartialEq)]
            pub struct $Group {
                $(pub $field: settings!(@field $kind $type),)*
            }

            impl Default for $Group {
                fn default() -> $Group {
                    $Group { $($field: settings!(@default $($default)?),)* }
                }
            }
        )*

        /// One setting with its value.
        #[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Setting {
            $($($Key(settings!(@given $kind $type)),)*)*
        }

        /// Names a setting.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[allow(clippy::enum_variant_names, reason = "some settings are about cryptographic keys")]
        pub enum Key {
            $($($Key,)*)*
        }

        impl Key {
            pub const ALL: &[Key] = &[$($(Key::$Key,)*)*];

            pub(super) fn traits(self) -> &'static [Traits] {
                match self {
                    $($(Key::$Key => &[$(Traits::$trait),*],)*)*
                }
            }

            /// Whether its value can name a file, a folder or a program on this machine.
            pub fn names_a_path(self) -> bool {
                match self {
                    $($(Key::$Key => <$type as Value>::NAMES_A_PATH,)*)*
                }
            }
        }

        impl Setting {
            pub fn key(&self) -> Key {
                match self {
                    $($(Setting::$Key(_) => Key::$Key,)*)*
                }
            }

            pub(super) fn parts(&mut self) -> Vec<Part<'_>> {
                match self {
                    $($(Setting::$Key(value) => value.parts(),)*)*
                }
            }
        }

        impl Settings {
            /// The value in force, for those who list settings. `None` if it has none.
            pub fn get(&self, key: Key) -> Option<Setting> {
                match key {
                    $($(Key::$Key => settings!(@get $kind self.$group.$field).map(Setting::$Key),)*)*
                }
            }

            pub(super) fn put(&mut self, setting: Setting) {
                match setting {
                    $($(Setting::$Key(value) => {
                        settings!(@put $kind std::sync::Arc::make_mut(&mut self.$group).$field, value)
                    })*)*
                }
            }

            pub(super) fn reset(&mut self, key: Key) {
                match key {
                    $($(Key::$Key => {
                        std::sync::Arc::make_mut(&mut self.$group).$field = settings!(@default $($default)?)
                    })*)*
                }
            }
        }
    };
}
pub(super) use settings;
