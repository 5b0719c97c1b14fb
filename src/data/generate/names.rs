//! The words that a generated city is named with.

/// A kind of place.
pub struct Kind {
    pub keyword: &'static str,
    /// A wider keyword that it shares with other kinds.
    pub family: &'static str,
    /// How common it is.
    pub weight: u32,
}

const fn kind(keyword: &'static str, family: &'static str, weight: u32) -> Kind {
    Kind { keyword, family, weight }
}

/// Friends meet at the kinds before this position. The rest are for errands.
pub const SOCIAL_KINDS: usize = 18;
pub const STATION: usize = KINDS.len() - 1;
pub const KINDS: [Kind; 24] = [
    kind("burger", "restaurant", 7),
    kind("coffee", "cafe", 12),
    kind("pizza", "restaurant", 7),
    kind("pub", "nightlife", 8),
    kind("gym", "sport", 4),
    kind("sushi", "restaurant", 4),
    kind("tacos", "restaurant", 4),
    kind("ramen", "restaurant", 3),
    kind("curry", "restaurant", 3),
    kind("bakery", "cafe", 5),
    kind("tea", "cafe", 2),
    kind("wine", "nightlife", 3),
    kind("jazz", "nightlife", 1),
    kind("karaoke", "nightlife", 1),
    kind("yoga", "sport", 2),
    kind("climbing", "sport", 1),
    kind("cinema", "culture", 1),
    kind("books", "culture", 2),
    kind("grocer", "shop", 10),
    kind("pharmacy", "shop", 4),
    kind("clothes", "shop", 6),
    kind("barber", "service", 4),
    kind("office", "work", 8),
    kind("station", "transport", 1),
];

const GIVEN_NAMES: &str = "ana ben cleo dev elif finn gia hugo ines jon kai lena mina noor omar pia quinn rosa sam tara \
    uma vik wen xavi yara zoe abel bea cyrus dora emil faye gus hana ivo jade kofi luis mei nils olga pablo rafi sana \
    theo una vera will yuki zane aiko bo carla dara ezra fatima greta hari isla jamal kira leo maya nico";
/// There is a prime number of them, so that every given name meets each before any name repeats.
const FAMILY_NAMES: &str = "okafor silva tanaka novak haddad larsen rossi patel moreau kim garcía mensah ivanov walsh nguyen \
    cohen müller santos ahmed berg costa diallo evans fischer gupta horvat ito jensen kaya lopez murray";
const SIGNS: &str =
    "corner golden harbour little old garden market river sunny blue union park lantern copper maple north";

/// The `n`th name made from `words`: each word in turn, then each with a 2, and so on.
fn numbered(words: &[&'static str], n: usize) -> (&'static str, String) {
    let round = n / words.len();
    (words[n % words.len()], if round == 0 { String::new() } else { (round + 1).to_string() })
}

/// Such as `ana` and `ben12`.
pub fn users(count: usize) -> Vec<String> {
    let names: Vec<_> = GIVEN_NAMES.split_whitespace().collect();
    (0..count).map(|n| numbered(&names, n)).map(|(name, number)| format!("{name}{number}")).collect()
}

/// The `n`th place of a kind, such as `golden-burger` or `corner-pub3`.
pub fn place(kind: &Kind, n: usize) -> String {
    let (sign, number) = numbered(&SIGNS.split(' ').collect::<Vec<_>>(), n);
    format!("{sign}-{}{number}", kind.keyword)
}

/// What the `n`th user is called, such as "Ana Okafor".
pub fn person(n: usize) -> String {
    let word = |words: &'static str| words.split_whitespace().cycle().nth(n).unwrap_or_default();
    capitalised([word(GIVEN_NAMES), word(FAMILY_NAMES)])
}

/// What the place with an id is called, such as "Golden Burger" or "Corner Pub 3".
pub fn sign(id: &str) -> String {
    let (words, number) = id.split_at(id.find(|it: char| it.is_ascii_digit()).unwrap_or(id.len()));
    capitalised(words.split('-').chain([number]))
}

fn capitalised<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let split = words.into_iter().filter_map(|word| word.split_at_checked(1));
    Vec::from_iter(split.map(|(first, rest)| first.to_uppercase() + rest)).join(" ")
}
