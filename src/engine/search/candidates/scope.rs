//! The tests of where a user stands in relation to the seed: `max_hops` and `min_influence`.

use hashbrown::HashMap;

use crate::engine::network::{Friendships, Influences, Reach, UserIx};
use crate::engine::search::rules::{Rules, World};

/// What is known of whether users are within the hop limit, and influenced enough. It is good until friendships change.
#[derive(Default)]
pub struct Scope(HashMap<UserIx, InScope>);

#[derive(Clone, Copy, PartialEq)]
enum InScope {
    No,
    /// Influence, which is dearer to find, has not been asked about.
    WithinHops,
    Yes,
}

impl Scope {
    pub fn bytes(&self) -> usize {
        self.0.allocation_size()
    }

    /// Whether a user is already known to be out of scope.
    pub fn excludes(&self, user: UserIx) -> bool {
        self.0.get(&user) == Some(&InScope::No)
    }
}

enum InfluenceTest<'a> {
    /// The query asks for no influence.
    AllPass,
    /// Nobody has any influence on the query's topic.
    AllFail,
    Search(Reach<'a, Influences>),
}

/// Answers questions of scope, and remembers the answers.
pub struct ScopeChecker<'a> {
    known: &'a mut Scope,
    hops: Reach<'a, Friendships>,
    influence: InfluenceTest<'a>,
}

impl<'a> ScopeChecker<'a> {
    pub fn new(known: &'a mut Scope, rules: &Rules, world: World<'a>) -> Self {
        let friendships = &world.network.friendships;
        let influence = match &rules.influence {
            None => InfluenceTest::AllPass,
            Some((topic, limit)) => match friendships.influences(topic) {
                None => InfluenceTest::AllFail,
                Some(influences) => InfluenceTest::Search(Reach::new(influences, rules.seed, *limit)),
            },
        };
        Self { known, hops: Reach::new(friendships, rules.seed, rules.max_hops), influence }
    }

    /// Whether a user is within the hop limit, and influenced enough.
    pub fn contains(&mut self, user: UserIx) -> bool {
        self.may_include(user, false) && self.is_influenced(user)
    }

    /// False if the user is too many hops away, or already known to be out of scope.
    /// `path_known` says that the caller has seen a short enough path.
    pub fn may_include(&mut self, user: UserIx, path_known: bool) -> bool {
        let test = || if path_known || self.hops.contains(user) { InScope::WithinHops } else { InScope::No };
        *self.known.0.entry(user).or_insert_with(test) != InScope::No
    }

    /// Whether the seed influences a user enough, once [`Self::may_include`] has said yes.
    pub fn is_influenced(&mut self, user: UserIx) -> bool {
        if matches!(self.influence, InfluenceTest::AllPass) {
            return true;
        }
        let known = self.known.0.entry(user).or_insert(InScope::WithinHops);
        if *known == InScope::WithinHops {
            let influenced = match &mut self.influence {
                InfluenceTest::Search(reach) => reach.contains(user),
                _ => false,
            };
            *known = if influenced { InScope::Yes } else { InScope::No };
        }
        *known == InScope::Yes
    }
}
