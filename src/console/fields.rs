//! The names and values of a query or a form.

use serde::de::DeserializeOwned;
use url::form_urlencoded;

use crate::admin::extract::Parameters;
use crate::web::problem::Problem;

#[derive(Clone, Default)]
pub struct Fields(Vec<(String, String)>);

impl Fields {
    pub fn parse(text: &[u8]) -> Self {
        Self(form_urlencoded::parse(text).into_owned().collect())
    }

    pub fn of<const N: usize>(pairs: [(&str, &str); N]) -> Self {
        Self(pairs.map(|(name, value)| (name.into(), value.into())).into())
    }

    /// The first value, trimmed; empty if there is none.
    pub fn get(&self, name: &str) -> &str {
        self.each(name).next().unwrap_or_default()
    }

    pub fn filled(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|it| !it.is_empty())
    }

    /// Empty ones too, so that the columns of repeated rows stay side by side.
    pub fn each<'f>(&'f self, name: &str) -> impl Iterator<Item = &'f str> {
        self.0.iter().filter(move |it| it.0 == name).map(|it| it.1.trim())
    }

    /// Every line of every value, but for the empty ones.
    pub fn lines<'f>(&'f self, name: &str) -> impl Iterator<Item = &'f str> {
        self.each(name).flat_map(str::lines).map(str::trim).filter(|it| !it.is_empty())
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.trim()))
    }

    pub fn push(&mut self, name: &str, value: impl Into<String>) {
        self.0.push((name.into(), value.into()));
    }

    pub fn with(mut self, name: &str, value: impl Into<String>) -> Self {
        self.0.retain(|it| it.0 != name);
        self.push(name, value);
        self
    }

    pub fn only(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|it| names.contains(&it.0.as_str())).cloned().collect())
    }

    /// For an operation that lists: adds a limit, and the cursor in the page's `query`.
    pub fn at_page_of(self, query: &Self, size: usize) -> Self {
        self.with("cursor", query.get("cursor")).with("limit", size.to_string())
    }

    pub fn without(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|it| !names.contains(&it.0.as_str())).cloned().collect())
    }

    pub fn url(&self, path: &str) -> String {
        match self.encoded() {
            query if query.is_empty() => path.into(),
            query => format!("{path}?{query}"),
        }
    }

    /// As an operation's query.
    pub fn parameters<T: DeserializeOwned>(&self) -> Result<Parameters<T>, Problem> {
        Parameters::parse(&self.encoded())
    }

    pub fn encoded(&self) -> String {
        let filled = self.pairs().filter(|it| !it.1.is_empty());
        form_urlencoded::Serializer::new(String::new()).extend_pairs(filled).finish()
    }
}
