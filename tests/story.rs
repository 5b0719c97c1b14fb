//! A burger restaurant's regulars, through the public interface alone.

use regulars::{
    Change, ChangeKind, CheckIn, DissolveReason, Friendship, Monitor, NetworkBuilder, NetworkUpdate, Options, Place,
    Position, Query, Threshold, Time,
};

fn evening(day: u32) -> Time {
    format!("2026-03-{day:02}T19:00:00Z").parse().unwrap()
}

/// These people eat at the restaurant on a day in March. Returns what the business hears that evening.
fn dinner(monitor: &mut Monitor, day: u32, diners: &[&str]) -> Option<Change> {
    monitor.ingest(diners.iter().map(|diner| CheckIn::new(*diner, "patty-shack", evening(day))));
    let mut changes = monitor.advance(evening(day));
    assert!(changes.len() <= 1);
    changes.pop()
}

#[test]
fn a_burger_restaurants_regulars_form_a_group_gain_a_member_lose_one_and_dissolve() {
    // Ana, Ben, Cho and Dev are all friends. Eli knows only Ana.
    let mut town = NetworkBuilder::new();
    for (a, b) in [("ana", "ben"), ("ana", "cho"), ("ana", "dev"), ("ben", "cho"), ("ben", "dev"), ("cho", "dev")] {
        town.friendship(a, b).unwrap();
    }
    town.friendship("ana", "eli").unwrap();
    town.place(Place::new("patty-shack", Position { lat: 40.74, lon: -73.99 }, ["Burger", "Fries"])).unwrap();

    // The restaurant wants to know Ana's circle of people who come twice a week.
    let mut query = Query::new("burgers", "ana", ["burger"]);
    query.min_user_visits = Threshold::Visits(2.0);
    query.window = "7d".parse().unwrap();
    let mut monitor = Monitor::new(town.build(), Options::default());
    monitor.register(query.clone()).unwrap();

    // One dinner makes nobody a regular. The second does, though Eli is in no triangle of friends.
    assert_eq!(dinner(&mut monitor, 1, &["ana", "ben", "cho", "eli"]), None);
    let formed = dinner(&mut monitor, 2, &["ana", "ben", "cho", "eli"]).unwrap();
    assert_eq!((formed.kind, formed.seq), (ChangeKind::Formed, 1));
    assert_eq!(formed.users_added, ["ana", "ben", "cho"]);
    assert_eq!(formed.places_added, ["patty-shack"]);

    // Dev starts coming along, and joins on the second visit.
    assert_eq!(dinner(&mut monitor, 4, &["ana", "ben", "dev"]), None);
    let joined = dinner(&mut monitor, 5, &["ana", "ben", "dev"]).unwrap();
    assert_eq!((joined.kind, joined.user_count), (ChangeKind::Changed, 4));
    assert_eq!(joined.users_added, ["dev"]);

    // Cho has stopped coming, and leaves a week to the minute after the first dinner.
    assert_eq!(dinner(&mut monitor, 7, &[]), None);
    let left = dinner(&mut monitor, 8, &[]).unwrap();
    assert_eq!((left.kind, left.user_count), (ChangeKind::Changed, 3));
    assert_eq!(left.users_removed, ["cho"]);

    // The others stay away too, and the group dissolves.
    let dissolved = dinner(&mut monitor, 11, &[]).unwrap();
    assert_eq!((dissolved.kind, dissolved.reason), (ChangeKind::Dissolved, Some(DissolveReason::NoCommunity)));
    assert_eq!(dissolved.users_removed, ["ana", "ben", "dev"]);

    // The query is still registered, so a reunion forms the group again.
    dinner(&mut monitor, 20, &["ana", "cho", "dev"]);
    let again = dinner(&mut monitor, 21, &["ana", "cho", "dev"]).unwrap();
    assert_eq!((again.kind, again.seq), (ChangeKind::Formed, 5));

    // Deleting the query ends it, and registering it once more carries the numbering on.
    monitor.unregister("burgers");
    assert_eq!(dinner(&mut monitor, 22, &[]).unwrap().reason, Some(DissolveReason::QueryDeleted));
    monitor.register(query).unwrap();
    assert_eq!(dinner(&mut monitor, 23, &[]).unwrap().seq, 7);
}

#[test]
fn two_tables_of_friends_meet_and_merge_and_the_group_goes_on_when_its_seed_moves_away() {
    // Ana, Ben, Cho and Dev share one table, and Xia, Yan and Zoe another.
    let mut town = NetworkBuilder::new();
    for table in [&["ana", "ben", "cho", "dev"][..], &["xia", "yan", "zoe"]] {
        for (seat, a) in table.iter().enumerate() {
            for b in &table[..seat] {
                town.friendship(a, b).unwrap();
            }
        }
    }
    town.place(Place::new("patty-shack", Position { lat: 40.74, lon: -73.99 }, ["burger"])).unwrap();
    let mut monitor = Monitor::new(town.build(), Options::default());

    // The restaurant names nobody. It asks for every group of friends who came in the last week.
    let mut query = Query::new("tables", "*", ["burger"]);
    query.window = "7d".parse().unwrap();
    monitor.register(query).unwrap();
    let mut evening_with = |day: u32, diners: &[&str], updates: Vec<NetworkUpdate>| {
        monitor.ingest(diners.iter().map(|diner| CheckIn::new(*diner, "patty-shack", evening(day))));
        for update in updates {
            monitor.update(update).unwrap();
        }
        monitor.advance(evening(day))
    };
    let everyone = ["ana", "ben", "cho", "dev", "xia", "yan", "zoe"];

    let [first, second] = evening_with(1, &everyone, vec![]).try_into().unwrap();
    assert_eq!(
        (first.query.as_str(), first.kind, first.seed.as_deref()),
        ("tables~1", ChangeKind::Formed, Some("ana"))
    );
    assert_eq!(first.users_added, ["ana", "ben", "cho", "dev"]);
    assert_eq!((second.query.as_str(), second.group_of.as_deref()), ("tables~2", Some("tables")));
    assert_eq!(second.users_added, ["xia", "yan", "zoe"]);

    // Dev gets to know Xia and Yan, and the tables are pushed together. The larger one keeps its id.
    let meet = ["xia", "yan"].map(|friend| NetworkUpdate::SetFriendship(Friendship::new("dev", friend)));
    let [grown, merged] = evening_with(2, &[], meet.to_vec()).try_into().unwrap();
    assert_eq!((grown.query.as_str(), grown.kind, grown.user_count), ("tables~1", ChangeKind::Changed, 7));
    assert_eq!((merged.reason, merged.merged_into.as_deref()), (Some(DissolveReason::Merged), Some("tables~1")));

    // Ana moves away. When her last visit expires the others go on, around another seed.
    assert_eq!(evening_with(6, &everyone[1..], vec![]), []);
    let [without_ana] = evening_with(8, &[], vec![]).try_into().unwrap();
    assert_eq!((without_ana.query.as_str(), without_ana.seq, without_ana.user_count), ("tables~1", 3, 6));
    assert_eq!((without_ana.users_removed, without_ana.seed.as_deref()), (vec!["ana".to_owned()], Some("dev")));

    // Ana comes back, and Dev falls out with Xia. The second table splits off, under a new id.
    let quarrel = NetworkUpdate::RemoveFriendship("dev".into(), "xia".into());
    let [rest, split] = evening_with(9, &["ana"], vec![quarrel]).try_into().unwrap();
    assert_eq!(rest.users_removed, ["xia", "yan", "zoe"]);
    assert_eq!((split.query.as_str(), split.split_from.as_deref()), ("tables~3", Some("tables~1")));
}
