//! Of several largest communities, an upgrade should give the same one.

use crate::fixture::Release;

#[test]
fn searches_that_are_now_proven_by_other_means_break_their_ties_as_0_2_0_did() {
    let (release, city) = (Release("0.2.0"), tempfile::tempdir().unwrap());
    let generated =
        release.regulars().args(["generate", "--users=1000", "--seed=3", "--out"]).arg(city.path()).output();
    assert!(generated.unwrap().status.success());
    let answered =
        release.regulars().args(["query", "--queries=tie-queries.jsonl", "--data"]).arg(city.path()).output();
    assert_eq!(String::from_utf8(answered.unwrap().stdout).unwrap(), release.text("tie-answers.jsonl"));
}
