//! The language of `after`: terms over other jobs, combined by `and`, `or` and `not`.

use crate::model::Error;

/// Parentheses and `not` nest no deeper than this.
const MAX_DEPTH: usize = 64;

const KEYWORDS: [&str; 3] = ["and", "or", "not"];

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
    pub fn parse(text: &str) -> Result<(Self, Vec<Term<'_>>), Error> {
        let mut parser = Parser { rest: text, condition: Self::default(), terms: Vec::new() };
        let parsed = parser.any(None, 0).and_then(|()| parser.expect(""));
        let at = |rest: &str| rest.trim_start().chars().take(40).collect::<String>();
        match parsed {
            Ok(()) => Ok((parser.condition, parser.terms)),
            Err(wanted) => {
                Err(Error::invalid(format!("after: expected {wanted} at {:?}", at(parser.rest))))
            }
        }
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

pub(super) fn validate_name(name: &str) -> Result<(), Error> {
    let is_word = !name.is_empty() && !name.starts_with('#') && !name.contains(ends_word);
    if is_word && !KEYWORDS.contains(&name) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{name:?} cannot be a name or label: it must be one word without parentheses, \
         not begin with #, and not be `and`, `or` or `not`"
    )))
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || character == '(' || character == ')'
}

struct Parser<'a> {
    rest: &'a str,
    condition: Condition,
    terms: Vec<Term<'a>>,
}

/// On failure, what was expected.
type Parsed = Result<(), &'static str>;

impl<'a> Parser<'a> {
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
        let wanted = if token.is_empty() { "`and`, `or` or the end" } else { "`)`" };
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
            self.any(Some(node), depth + 1).and_then(|()| self.expect(")"))
        } else {
            let (word, rest) = self.peek();
            let test = match word {
                "failed" if rest.starts_with('(') => Test::AnyFailed,
                "ended" if rest.starts_with('(') => Test::Ended,
                _ => return self.term(node, Test::AllOk),
            };
            self.rest = &rest[1..];
            self.term(node, test).and_then(|()| self.expect(")"))
        }
    }

    fn term(&mut self, node: usize, test: Test) -> Parsed {
        let (word, rest) = self.peek();
        let subject = match word.strip_prefix('#') {
            Some(id) => Subject::Job(id.parse().or(Err("a job's id"))?),
            None => validate_name(word)
                .map(|()| Subject::Name(word))
                .or(Err("a name, a label or #ID"))?,
        };
        self.rest = rest;
        self.condition.nodes[node].open += 1;
        self.terms.push(Term { subject, test, node });
        Ok(())
    }
}
