use crate::support::{Site, require};

#[test]
#[ignore = "needs mbpoll; .ci/run runs it"]
fn an_independent_master_reads_the_simulator() {
    let site = Site::polling(&["ime-nemo-96hd"]);
    let _simulator = site.simulate(&["ime-nemo-96hd"]);
    let device = site.path("tty").canonicalize().unwrap();
    let mbpoll = |words: &str| {
        site.program(
            "mbpoll",
            &format!(
                "-m rtu -b 19200 -P none -a 1 -0 -1 -B {words} {}",
                device.display()
            ),
        )
    };
    let number = |words: &str| {
        require(&mut mbpoll(words))
            .split("]:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert_eq!([number("-r 768"), number("-r 4608")], [16.0, 40.0]);
    let counts = number("-r 4124 -t 4:int");
    let kwh = site.json("read m1")["values"]["active_import_kwh"]
        .as_f64()
        .unwrap();
    assert!(
        (kwh - counts / 10.0).abs() < 1.0,
        "{counts} counts of 0.1 kWh, but {kwh} kWh"
    );
    assert!(!mbpoll("-r 9").output().unwrap().status.success());
}
