//! The evaluator against a naive model of the same rules, on generated worlds.

pub mod analysis;
mod naive;
mod world;

use std::collections::BTreeSet;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::*;
use world::{Ask, Row, World};

fn seeded(cases: u32) -> TestRunner {
    let config = Config { cases, failure_persistence: None, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}

fn decide(policy: &Policy, ask: &Ask) -> Result<Permit, Denial> {
    let roles: Vec<Id> = ask.roles.iter().map(|role| Id::from(*role)).collect();
    let permission = ask.permission.map(|text| text.parse().unwrap());
    let need = AccessQuery {
        tenant: ask.tenant,
        roles: &roles,
        permission: permission.as_ref(),
        function: ask.function,
        kpi: ask.kpi,
        writes: ask.writes,
    };
    policy.decide(&policy.users[&world::user_key(ask.user)], &need, ask.now)
}

fn shows(permit: &Permit, row: &Row) -> bool {
    let holds = |combination: &Values| {
        combination.iter().all(|(dimension, values)| values.contains(row.value(dimension)))
    };
    permit.kpi().is_none_or(|kpi| kpi.rows().as_slice().iter().any(holds))
}

#[test]
fn the_evaluator_agrees_with_the_naive_model() {
    let outcomes = std::cell::RefCell::new(std::collections::BTreeMap::<&str, u32>::new());
    let cases = (world::worlds(), prop::collection::vec(world::asks(), 150));
    let check = |(world, asks): (World, Vec<Ask>)| {
        let (policy, _) = world.build();
        for ask in &asks {
            let decision = decide(&policy, ask);
            for row in Row::all() {
                let is_shown = decision.as_ref().is_ok_and(|permit| shows(permit, &row));
                let expected = naive::may_touch(&world, ask, &row);
                prop_assert_eq!(is_shown, expected, "{:?} on {:?} gave {:?}", ask, row, decision);
            }
            let kpi = decision.as_ref().ok().and_then(Permit::kpi);
            if let Some(kpi) = kpi {
                prop_assert_eq!(Some(kpi.access()), naive::kpi_access(&world, ask));
                prop_assert!(kpi.rows().as_slice().iter().flatten().all(|it| !it.1.is_empty()));
            }
            let outcome = match (&decision, kpi) {
                (Err(denial), _) if denial.to_string().contains("excluded") => "excluded",
                (Err(denial), _) => denial.code(),
                (Ok(_), Some(kpi)) if kpi.rows().as_slice().len() > 1 => "several combinations",
                (Ok(_), None) => "allowed",
                (Ok(_), Some(kpi)) if !kpi.rows().is_all_rows() => "some rows",
                (Ok(_), Some(_)) => "all rows",
            };
            *outcomes.borrow_mut().entry(outcome).or_default() += 1;
        }
        Ok(())
    };
    seeded(350).run(&cases, check).unwrap();

    // Agreement would mean little if the generator missed an outcome.
    let outcomes = outcomes.into_inner();
    assert_eq!(outcomes.len(), 11, "{outcomes:?}");
    assert!(outcomes.values().all(|count| *count >= 100), "{outcomes:?}");
}

#[test]
fn history_rows_rebuild_the_policy_through_their_json() {
    let cases = (world::worlds(), prop::collection::vec(world::asks(), 40));
    let check = |(world, asks): (World, Vec<Ask>)| {
        let (live, edits) = world.build();
        let mut rebuilt = world::empty_policy();
        for edit in edits {
            let stored =
                |record: &Record| Record::from_json(record.kind(), &record.to_json()).unwrap();
            let before = rebuilt.record(edit.record().kind(), &edit.record().key());
            prop_assert_eq!(&before, &edit.before().map(stored));
            rebuilt.replay(&Edit::between(before, edit.after().map(stored)).unwrap());
        }
        for ask in &asks {
            let answers = [&live, &rebuilt].map(|policy| format!("{:?}", decide(policy, ask)));
            prop_assert_eq!(&answers[0], &answers[1]);
        }
        Ok(())
    };
    seeded(60).run(&cases, check).unwrap();
}

#[test]
fn tokens_of_one_second_keep_only_what_both_carry() {
    let token =
        |issued_at, groups: &[&str]| world::token(world::user_key(0), issued_at, groups, &[]);
    let groups =
        |user: &User| user.entra_groups.iter().map(ToString::to_string).collect::<Vec<_>>();
    let user = User::new(world::user_key(0)).synced(&token(100, &["a", "b"])).unwrap();

    assert_eq!(groups(&user.synced(&token(100, &["b", "c"])).unwrap()), ["b"]);
    assert_eq!(groups(&user.synced(&token(101, &["b", "c"])).unwrap()), ["b", "c"]);
    assert_eq!(user.synced(&token(99, &["c"])), None);
    assert_eq!(user.synced(&token(500, &["a", "b"])), None);
    let both =
        TokenFacts::newer(&Arc::new(token(7, &["a", "b"])), &Arc::new(token(7, &["b", "c"])));
    assert_eq!(both.groups, BTreeSet::from(["b".into()]));
}

#[test]
fn a_change_to_one_user_outdates_only_the_decisions_that_it_can_alter() {
    let counts = std::cell::Cell::new([0; 2]);
    let cases =
        (world::worlds(), world::worlds(), 0..5_usize, prop::collection::vec(world::asks(), 100));
    let check = |(world, other, changed, asks): (World, World, usize, Vec<Ask>)| {
        let (before, _) = world.build();
        let settings = other.build().0.users[&world::user_key(changed)].settings();
        let mut after = before.clone();
        after
            .apply(&Change::DescribeUser(settings), &Stamp { actor: "test".into(), at: 0 })
            .unwrap();
        prop_assert!(after.cache_epoch == before.cache_epoch);
        for ask in asks.iter().filter(|ask| ask.user != changed) {
            let Ok(permit) = decide(&before, ask) else { continue };
            let is_kept = permit.has_same_reports(&after);
            let is_same =
                decide(&after, ask).is_ok_and(|new| new.covers(&permit) && permit.covers(&new));
            prop_assert!(is_same || !is_kept, "{:?}", ask);
            let [kept, altered] = counts.get();
            counts.set([kept + u32::from(is_kept), altered + u32::from(!is_same)]);
        }
        Ok(())
    };
    seeded(200).run(&cases, check).unwrap();
    assert!(counts.get()[0] > 1000 && counts.get()[1] > 5, "{counts:?}");
}
