//! The kinds of line on a statement, and of doubt that keep one from being final.

use super::named_enum;

named_enum! {
    DoubtCode {
        Unfinished = "unfinished",
        BeforeTariff = "before_tariff",
        Missing = "missing",
        ImplausibleGap = "implausible_gap",
        Stalled = "stalled",
        Swapped = "swapped",
        BeingDerived = "being_derived",
        EstimatedEdge = "estimated_edge",
        EstimatedPrices = "estimated_prices",
        EstimatedDemand = "estimated_demand",
        CoarseCounter = "coarse_counter",
        Unusual = "unusual",
        Negative = "negative",
        LacksCounter = "lacks_counter",
        Imbalance = "imbalance",
        NoPrice = "no_price",
    }
}

named_enum! {
    LineKind {
        Energy = "energy",
        Export = "export",
        Reactive = "reactive",
        Demand = "demand",
        Fixed = "fixed",
        Charge = "charge",
        Pool = "pool",
        Minimum = "minimum",
        Adjustment = "adjustment",
    }
}
