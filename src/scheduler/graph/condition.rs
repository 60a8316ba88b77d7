//! The language of `after`: terms over other jobs, combined by `and`, `or` and `not`.
//!
//! A name may be any text, even one that reads as a condition or has quotes in it. So the parser
//! asks which names exist, and those come first.

use crate::model::Error;

/// Parentheses and `not` nest no deeper than this.
const MAX_DEPTH: usize = 64;

const KEYWORDS: [&str; 3] = ["and", "or", "not"];

/// Whether a job or a label has this name.
type IsName<'a> = &'a dyn Fn(&str) -> bool;

/// What a term asks of its jobs, once all of them have ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Test {
    AllOk,
    AnyFailed,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject<'a> {
    Name(&'a str),
    Job(u64),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Term<'a> {
    pub subject: Subject<'a>,
    pub test: Test,
    /// Where its truth goes: see `Condition::decide`.
    pub node: usize,
}

/// An `and` or an `or`. A `not` is one with a single operand.
#[derive(Debug)]
struct Node {
    parent: Option<usize>,
    /// The operand's value that decides it at once: true for `or`.
    decisive: bool,
    is_negated: bool,
    /// Operands that are not decided. 0 once the node is.
    open: usize,
}

/// A condition that is decided bit by bit, each term in a time that does not grow with its length.
#[derive(Debug, Default)]
pub(super) struct Condition {
    nodes: Vec<Node>,
    pub value: Option<bool>,
}

impl Condition {
    pub fn parse<'a>(text: &'a str, is_name: IsName) -> Result<(Self, Vec<Term<'a>>), Error> {
        let mut parser =
            Parser { rest: text, is_name, condition: Self::default(), terms: Vec::new() };
        let parsed = if parser.is_named(text) {
            let node = parser.add_node(None, false, false);
            parser.add_term(node, Test::AllOk, Subject::Name(text), "")
        } else {
            parser.any(None, 0).and_then(|()| parser.expect(""))
        };
        let at = |rest: &str| rest.trim_start().chars().take(40).collect::<String>();
        match parsed {
            Ok(()) => Ok((parser.condition, parser.terms)),
            Err(wanted) => {
                Err(Error::invalid(format!("after: expected {wanted} at {:?}", at(parser.rest))))
            }
        }
    }

    /// Checks a condition whose names may not exist yet.
    pub fn check_form(text: &str, is_name: IsName) -> Result<(), Error> {
        let guesses: [IsName; 2] = [&is_word, &|name| is_name(name) || is_phrase(name)];
        if guesses.into_iter().any(|guess| Self::parse(text, guess).is_ok()) {
            return Ok(());
        }
        Self::parse(text, is_name).map(drop)
    }

    /// Takes in the truth of the term that feeds `node`.
    pub fn decide(&mut self, mut node: usize, mut value: bool) {
        loop {
            let Node { parent, decisive, is_negated, open } = &mut self.nodes[node];
            if *open == 0 {
                return;
            }
            *open = if value == *decisive { 0 } else { *open - 1 };
            if *open > 0 {
                return;
            }
            value ^= *is_negated;
            let Some(parent) = *parent else { return self.value = Some(value) };
            node = parent;
        }
    }
}

/// Whether a name can stand anywhere in a condition without quotes.
fn is_word(name: &str) -> bool {
    let is_whole = !name.is_empty() && !name.contains(ends_word);
    is_whole && !name.starts_with('#') && !KEYWORDS.contains(&name)
}

/// Whether a text that is no condition is more likely a name than a mistake in one.
fn is_phrase(text: &str) -> bool {
    let has_keyword = text.split(ends_word).any(|word| KEYWORDS.contains(&word));
    !text.trim().is_empty() && !has_keyword && enclosed(text) == Some(text)
}

/// The start of a text, up to the first parenthesis that it closes and has not opened.
fn enclosed(text: &str) -> Option<&str> {
    let mut depth = 0_usize;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b')' if depth == 0 => return Some(&text[..at]),
            b')' => depth -= 1,
            b'(' => depth += 1,
            _ => {}
        }
    }
    (depth == 0).then_some(text)
}

/// The name in the quotes with which a text begins, and what follows. Only a quote at the end of a
/// word closes them.
fn unquote(text: &str) -> Option<(&str, &str)> {
    let quote = text.chars().next().filter(|first| ['"', '\''].contains(first))?;
    let mut ends =
        text[1..].match_indices(quote).map(|(at, _)| (&text[1..at + 1], &text[at + 2..]));
    ends.find(|(_, rest)| {
        rest.chars().next().is_none_or(|next| next == ')' || next.is_whitespace())
    })
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || character == '(' || character == ')'
}

struct Parser<'a, 'b> {
    rest: &'a str,
    is_name: IsName<'b>,
    condition: Condition,
    terms: Vec<Term<'a>>,
}

/// On failure, what was expected.
type Parsed = Result<(), &'static str>;

impl<'a> Parser<'a, '_> {
    /// The next word or parenthesis, and what follows it.
    fn peek(&self) -> (&'a str, &'a str) {
        let text = self.rest.trim_start();
        text.split_at(text.find(ends_word).map_or(text.len(), |end| end.max(1)))
    }

    fn accept(&mut self, token: &str) -> bool {
        let (next, rest) = self.peek();
        if next == token {
            self.rest = rest;
        }
        next == token
    }

    fn expect(&mut self, token: &'static str) -> Parsed {
        let wanted = if token.is_empty() {
            "the whole name of a job, or else `and`, `or` or the end"
        } else {
            "`)`"
        };
        if self.accept(token) { Ok(()) } else { Err(wanted) }
    }

    fn add_node(&mut self, parent: Option<usize>, decisive: bool, is_negated: bool) -> usize {
        parent.into_iter().for_each(|parent| self.condition.nodes[parent].open += 1);
        self.condition.nodes.push(Node { parent, decisive, is_negated, open: 0 });
        self.condition.nodes.len() - 1
    }

    fn any(&mut self, parent: Option<usize>, depth: usize) -> Parsed {
        let any = self.add_node(parent, true, false);
        loop {
            let all = self.add_node(Some(any), false, false);
            self.operand(all, depth)?;
            while self.accept("and") {
                self.operand(all, depth)?;
            }
            if !self.accept("or") {
                return Ok(());
            }
        }
    }

    fn operand(&mut self, node: usize, depth: usize) -> Parsed {
        if depth > MAX_DEPTH {
            Err("no more than 64 levels of nesting")
        } else if self.accept("not") {
            let not = self.add_node(Some(node), false, true);
            self.operand(not, depth + 1)
        } else if self.accept("(") {
            self.enclosed_name(node, Test::AllOk)
                .unwrap_or_else(|| self.any(Some(node), depth + 1))
                .and_then(|()| self.expect(")"))
        } else {
            let (word, rest) = self.peek();
            let test = match word {
                "failed" if rest.starts_with('(') => Test::AnyFailed,
                "ended" if rest.starts_with('(') => Test::Ended,
                _ => return self.term(node, Test::AllOk),
            };
            self.rest = &rest[1..];
            self.enclosed_name(node, test)
                .unwrap_or_else(|| self.term(node, test))
                .and_then(|()| self.expect(")"))
        }
    }

    /// `#7` is always an id, as that is how the bindings give a job.
    fn is_named(&self, text: &str) -> bool {
        text.strip_prefix('#').is_none_or(|id| id.parse::<u64>().is_err()) && (self.is_name)(text)
    }

    /// Takes all up to the closing parenthesis as a term, if that is a name.
    fn enclosed_name(&mut self, node: usize, test: Test) -> Option<Parsed> {
        let name = enclosed(self.rest).filter(|name| self.is_named(name))?;
        Some(self.add_term(node, test, Subject::Name(name), &self.rest[name.len()..]))
    }

    fn term(&mut self, node: usize, test: Test) -> Parsed {
        let (word, rest) = self.peek();
        let quoted = if self.is_named(word) { None } else { unquote(self.rest.trim_start()) };
        let (subject, rest) = match (quoted, word.strip_prefix('#')) {
            (Some((name, rest)), _) => (Subject::Name(name), rest),
            (_, Some(id)) => (Subject::Job(id.parse().or(Err("a job's id"))?), rest),
            _ if is_word(word) => (Subject::Name(word), rest),
            _ => return Err("a name, a label or #ID"),
        };
        self.add_term(node, test, subject, rest)
    }

    fn add_term(&mut self, node: usize, test: Test, subject: Subject<'a>, rest: &'a str) -> Parsed {
        self.rest = rest;
        self.condition.nodes[node].open += 1;
        self.terms.push(Term { subject, test, node });
        Ok(())
    }
}
