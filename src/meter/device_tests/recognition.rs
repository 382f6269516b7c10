//! Telling which profile a meter fits.

use super::*;

#[tokio::test(start_paused = true)]
async fn every_model_is_recognised_or_named_among_the_candidates() {
    for name in rtu_profiles() {
        let mut site = Site::new(name);
        let target = site.device.target.clone();
        let found = identify(&mut site.master, &target, Reach::Everything)
            .await
            .unwrap();
        let found = found.ok().expect(name);
        let profile = load(name);
        let is_recognisable = profile.is_preferred || profile.has_model_code();
        assert_eq!(
            (found.is_recognised, found.doubts.is_empty()),
            (is_recognisable, is_recognisable),
            "{name}: {:?}",
            found.doubts
        );
        let named = found
            .rivals
            .iter()
            .chain([&found.best])
            .find(|it| it.profile.name == name)
            .expect(name);
        assert!(named.value("active_import_kwh").is_some(), "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn among_equals_a_preferred_profile_comes_first_and_then_the_one_that_lacks_least() {
    for (served, likeliest) in [
        ("eastron-x96", "eastron-sdm630"),
        ("eastron-sdm230", "eastron-sdm120"),
        ("schneider-pm3200", "schneider-iem3000"),
        ("pqplus-umd97", "pqplus-umd97"),
    ] {
        let mut site = Site::new(served);
        let target = site.device.target.clone();
        let found = identify(&mut site.master, &target, Reach::Everything)
            .await
            .unwrap();
        assert_eq!(found.ok().unwrap().best.profile.name, likeliest);
    }
}
