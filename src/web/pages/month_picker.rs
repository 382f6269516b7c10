//! The month that a page is about, and the form that chooses another.

use jiff::{ToSpan, civil::Date};
use maud::{Markup, html};

use crate::{
    billing::parse_month,
    model::{Result, channel::ELECTRICAL},
    store::ledger::intervals::extent,
    web::context::RequestContext,
};

const MONTHS_OFFERED: i32 = 120;

pub struct MonthPicker {
    pub month: Date,
    offered: Vec<Date>,
}

impl MonthPicker {
    pub fn of(context: &RequestContext) -> Result<Self> {
        let this_month = context.today().first_of_month();
        let data = extent(&context.database, None, ELECTRICAL)?;
        let first = data.map(|data| data.from.local(context.zone()).date().first_of_month());
        let earlier = (1..MONTHS_OFFERED).map(|back| this_month - back.months());
        let mut offered = vec![this_month];
        offered.extend(earlier.take_while(|month| first.is_some_and(|first| first <= *month)));
        // The last finished month is the one to bill.
        let usual = *offered.get(1).unwrap_or(&this_month);
        let month = context.asked.parsed("month", parse_month)?.unwrap_or(usual);
        if !offered.contains(&month) {
            offered.push(month);
        }
        Ok(Self { month, offered })
    }

    pub fn parameter(&self) -> String {
        self.month.strftime("%Y-%m").to_string()
    }

    pub fn header(&self, title: &str, path: &str) -> Markup {
        html! {
            header.title {
                h1 { (title) }
                form.picker action=(path) {
                    select name="month" aria-label="Month" {
                        @for offered in &self.offered {
                            option value=(offered.strftime("%Y-%m")) selected[*offered == self.month] { (offered.strftime("%B %Y")) }
                        }
                    }
                    button.button { "Show" }
                }
            }
        }
    }
}
