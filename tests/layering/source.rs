//! Reads which paths each module of the product names. Test-only modules and items are left out.
//!
//! It works on tokens, so it sees inside macro calls and is not misled by comments or strings. It knows nothing of
//! types: calling a method of another module's type is not a use of that module.

use std::collections::BTreeMap;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Segments, such as `["crate", "engine", "model"]`.
pub type ItemPath = Vec<String>;

#[derive(Default)]
pub struct Module {
    pub file: String,
    /// Every path in the code, as written. A lone name is a path too, and a macro's ends in `!`.
    pub paths: Vec<ItemPath>,
    /// What each name from a `use` stands for.
    imports: BTreeMap<String, ItemPath>,
    /// Whether it branches on `cfg!(test)`.
    pub branches_on_test: bool,
}

pub struct Crate {
    pub modules: BTreeMap<ItemPath, Module>,
}

/// Gives a file's text, by its path under `src/`.
type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Crate {
    /// Follows the `mod` declarations from `lib.rs`.
    pub fn read(read_file: ReadFile<'_>) -> Self {
        let mut source = Self { modules: BTreeMap::new() };
        source.read_module(&["crate".to_owned()], read_file);
        source
    }

    fn read_module(&mut self, module: &[String], read_file: ReadFile<'_>) {
        let stem = module[1..].join("/");
        let names = if stem.is_empty() { vec!["lib.rs".into()] } else { vec![format!("{stem}.rs"), stem + "/mod.rs"] };
        let found = names.iter().find_map(|name| Some((name, read_file(name)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("none of {names:?} exists"));
        self.modules.insert(module.to_vec(), Module { file: file.clone(), ..Module::default() });
        self.scan(module, text.parse().unwrap_or_else(|error| panic!("{file}: {error}")), read_file);
    }

    fn scan(&mut self, module: &[String], stream: TokenStream, read_file: ReadFile<'_>) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let mut rest = &tokens[..];
        while let [first, after @ ..] = rest {
            let this = self.modules.get_mut(module).unwrap();
            match (first, after) {
                (_, [attribute, item @ ..]) if is(first, "#") && is(attribute, "[cfg(test)]") => rest = skip_item(item),
                (_, [TokenTree::Ident(name), body, after @ ..]) if is(first, "mod") => {
                    let child = [module, &[name.to_string()]].concat();
                    if let TokenTree::Group(body) = body {
                        let file = this.file.clone();
                        self.modules.insert(child.clone(), Module { file, ..Module::default() });
                        self.scan(&child, body.stream(), read_file);
                    } else {
                        self.read_module(&child, read_file);
                    }
                    rest = after;
                }
                (_, [TokenTree::Ident(_) | TokenTree::Group(_), ..]) if is(first, "use") => {
                    let end = after.iter().position(|token| is(token, ";")).unwrap_or(after.len());
                    this.add_imports(&[], &after[..end]);
                    rest = &after[end..];
                }
                (TokenTree::Ident(_), _) => {
                    let (mut path, after) = leading_path(rest);
                    if let [bang, TokenTree::Group(arguments), ..] = after
                        && is(bang, "!")
                    {
                        this.branches_on_test |= path == ["cfg"] && mentions(arguments.stream(), "test");
                        path.last_mut().unwrap().push('!');
                    }
                    this.paths.push(path);
                    rest = after;
                }
                (TokenTree::Group(group), _) => {
                    self.scan(module, group.stream(), read_file);
                    rest = after;
                }
                _ => rest = after,
            }
        }
    }

    /// The full path of what a module means by a path, with imports and re-exports followed to the definition.
    /// `None` for a lone name, which is most likely a variable.
    pub fn resolve(&self, from: &[String], path: &[String]) -> Option<ItemPath> {
        (path.len() > 1).then(|| self.follow(from, path))
    }

    fn follow(&self, from: &[String], path: &[String]) -> ItemPath {
        let mut at = from.to_vec();
        for (position, name) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => at.truncate(1),
                "super" => _ = at.pop(),
                "self" => {}
                _ if self.modules.contains_key(&child) => at = child,
                _ => {
                    return match self.modules[&at].imports.get(name) {
                        // In `use anyhow::anyhow`, the name stands for a macro and the crate keeps its own.
                        Some(target) if target[0] != *name => {
                            self.follow(&at, &[target, &path[position + 1..]].concat())
                        }
                        Some(target) if position > 0 => self.follow(&at, target),
                        _ if position == 0 => path.to_vec(),
                        _ => [&at, &path[position..]].concat(),
                    };
                }
            }
        }
        at
    }

    /// The innermost module that holds a full path. It is empty for another crate's.
    pub fn module_of<'a>(&self, mut path: &'a [String]) -> &'a [String] {
        while !path.is_empty() && !self.modules.contains_key(path) {
            path = &path[..path.len() - 1];
        }
        path
    }
}

impl Module {
    /// Reads a list such as `a::{self, b as c}, d::*`.
    fn add_imports(&mut self, prefix: &[String], list: &[TokenTree]) {
        for tree in list.split(|token| is(token, ",")).filter(|tree| !tree.is_empty()) {
            let (segments, rest) = leading_path(tree);
            let mut path = [prefix, &segments].concat();
            if let Some(TokenTree::Group(group)) = rest.last() {
                self.add_imports(&path, &Vec::from_iter(group.stream()));
                continue;
            }
            path.pop_if(|last| last == "self");
            match rest {
                [] => _ = self.imports.insert(path.last().unwrap().clone(), path.clone()),
                [word, alias] if is(word, "as") => _ = self.imports.insert(alias.to_string(), path.clone()),
                _ => path.push("*".to_owned()),
            }
            self.paths.push(path);
        }
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(ident) => ident == text,
        TokenTree::Punct(punct) => text.len() == 1 && text.starts_with(punct.as_char()),
        TokenTree::Group(group) => text.starts_with('[') && group.to_string().replace(' ', "") == text,
        TokenTree::Literal(_) => false,
    }
}

fn mentions(stream: TokenStream, word: &str) -> bool {
    stream.into_iter().any(|token| match token {
        TokenTree::Group(group) => mentions(group.stream(), word),
        other => is(&other, word),
    })
}

/// Splits `a::b::c` off the front.
fn leading_path(mut tokens: &[TokenTree]) -> (ItemPath, &[TokenTree]) {
    let mut path = Vec::new();
    while let [TokenTree::Ident(name), rest @ ..] = tokens {
        path.push(name.to_string());
        match rest {
            [first, second, next @ ..] if is(first, ":") && is(second, ":") => tokens = next,
            _ => return (path, rest),
        }
    }
    (path, tokens)
}

/// What follows the item that these tokens begin with.
fn skip_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let ends_item = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        other => is(other, ";"),
    };
    tokens.iter().position(ends_item).map_or(&[], |end| &tokens[end + 1..])
}
