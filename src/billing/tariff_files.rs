//! Reads each of the tariffs' files once, when a bill first needs it.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap},
    path::Path,
    rc::Rc,
};

use jiff::civil::Date;

use crate::{
    config::Config,
    import::{PriceList, Source, read_days, read_prices},
    model::{Failure, Result, Zone},
};

/// Or why it cannot be read, with its name.
pub type Loaded<T> = Rc<Result<T, String>>;

pub struct TariffFiles<'a> {
    zone: Zone,
    prices: RefCell<HashMap<&'a Path, Loaded<PriceList>>>,
    days: RefCell<HashMap<&'a Path, Loaded<BTreeSet<Date>>>>,
}

fn load<T>(path: &Path, read: impl FnOnce(&Source) -> Result<T>) -> Loaded<T> {
    // A pipe would keep the dashboard waiting for good.
    let source = match path.metadata().is_ok_and(|found| !found.is_file()) {
        true => Err(Failure::input("it is no plain file; name a CSV file")),
        false => Source::open(path),
    };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Rc::new(
        source
            .and_then(|source| read(&source))
            .map_err(|failure| format!("{name}: {}", failure.message)),
    )
}

impl<'a> TariffFiles<'a> {
    pub fn new(zone: Zone) -> Self {
        Self {
            zone,
            prices: RefCell::default(),
            days: RefCell::default(),
        }
    }

    pub fn prices(&self, path: &'a Path) -> Loaded<PriceList> {
        let mut known = self.prices.borrow_mut();
        known
            .entry(path)
            .or_insert_with(|| load(path, |source| read_prices(source, self.zone)))
            .clone()
    }

    pub fn days(&self, path: &'a Path) -> Loaded<BTreeSet<Date>> {
        self.days
            .borrow_mut()
            .entry(path)
            .or_insert_with(|| load(path, read_days))
            .clone()
    }
}

/// For `check`.
pub fn file_warnings(config: &Config) -> Vec<String> {
    let files = TariffFiles::new(config.site.zone);
    let mut warnings = BTreeSet::new();
    for tariff in &config.billing.tariffs {
        for [prices, days] in tariff.periods.iter().map(|it| it.files()) {
            let of_prices = prices
                .into_iter()
                .filter_map(|path| files.prices(path).as_ref().as_ref().err().cloned());
            let of_days = days
                .into_iter()
                .filter_map(|path| files.days(path).as_ref().as_ref().err().cloned());
            warnings.extend(
                of_prices
                    .chain(of_days)
                    .map(|why| format!("tariff {:?}: {why}", tariff.name)),
            );
        }
    }
    warnings.into_iter().collect()
}
