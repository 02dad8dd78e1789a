//! What a file holds, and what each of its columns does.

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    User,
    Item,
    Value,
    Time,
    Title,
}

impl Role {
    pub const ALL: [Self; 5] = [Self::User, Self::Item, Self::Value, Self::Time, Self::Title];

    pub fn noun(self) -> &'static str {
        ["user", "item", "rating", "time", "title"][self as usize]
    }
}

/// What a file holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Ratings,
    Pairs,
    /// A list of users or of items.
    Ids(Role),
    /// One person's ratings.
    Personal,
    Titles,
    /// Users or items, and what is known of each.
    Features(Role),
}

impl Kind {
    /// The columns that are read, in the order that `columns` names them.
    pub fn roles(self) -> &'static [Role] {
        match self {
            Self::Ratings => &[Role::User, Role::Item, Role::Value, Role::Time],
            Self::Pairs => &[Role::User, Role::Item],
            Self::Ids(Role::User) | Self::Features(Role::User) => &[Role::User],
            Self::Ids(_) | Self::Features(_) => &[Role::Item],
            Self::Personal => &[Role::Item, Role::Value, Role::User, Role::Time],
            Self::Titles => &[Role::Item, Role::Title],
        }
    }

    /// The columns that must be there.
    pub fn required(self) -> &'static [Role] {
        &self.roles()[..if self.is_list() { 1 } else { self.roles().len().min(2) }]
    }

    /// Whether one column is enough.
    pub fn is_list(self) -> bool {
        matches!(self, Self::Ids(_) | Self::Personal)
    }

    /// Whether it has a row for each user or item, whose other cells may hold any text.
    pub fn describes(self) -> bool {
        matches!(self, Self::Titles | Self::Features(_))
    }

    /// The name of the setting that gives `option` for this kind of file.
    pub fn setting(self, option: &str) -> String {
        match self {
            Self::Titles => format!("titles_{option}"),
            Self::Features(role) if option == "columns" => format!("{}_features_id", role.noun()),
            _ => option.into(),
        }
    }

    /// The end of a message that asks for the encoding.
    pub fn encoding_remedy(self) -> String {
        match self {
            Self::Features(_) => "save the file as UTF-8".into(),
            _ => format!("name the encoding with `{}`", self.setting("encoding")),
        }
    }

    /// The end of a message that asks which column is which.
    pub fn columns_remedy(self) -> String {
        if let Self::Features(_) = self {
            let setting = self.setting("columns");
            return format!("say which column holds the ids with `{setting}`, by name or by position from 1");
        }
        let roles = if self == Self::Personal { &self.roles()[..2] } else { self.roles() };
        let nouns: Vec<String> = roles.iter().map(|role| role.noun().to_uppercase()).collect();
        let (required, optional) = nouns.split_at(self.required().len());
        let optional = if optional.is_empty() { String::new() } else { format!("[,{}]", optional.join(",")) };
        let (setting, required) = (self.setting("columns"), required.join(","));
        format!("say which to read with `{setting}` {required}{optional}, by name or by position from 1")
    }
}
