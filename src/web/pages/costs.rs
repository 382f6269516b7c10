//! What each tenant's period has cost so far, and what a kWh costs it now.

use maud::{Markup, html};

use super::format::{grouped, tenths};
use crate::{
    model::Result,
    web::{context::RequestContext, reply::Reply},
};

pub fn part(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.html(content(context)?)
}

pub fn content(context: &RequestContext) -> Result<Markup> {
    let tenants = context.running_costs()?;
    Ok(html! {
        @if !tenants.is_empty() {
            section.card {
                header { h2 { "This period so far" } }
                table.tenants {
                    thead { tr { th { "Tenant" } th.wide { "kWh" } th { "Cost so far" } th { "Price now" } } }
                    tbody {
                        @for it in &tenants {
                            tr {
                                th scope="row" {
                                    (it.tenant)
                                    @if !it.is_priced() { " " span.badge.warn { "Prices are missing" } }
                                    @if let Some(so_far) = &it.so_far {
                                        p.soft {
                                            "Since " (so_far.from.time.local(context.zone()).strftime("%-d %b"))
                                            // The last quarter-hour's closing reading may be on its way.
                                            @if so_far.missing_intervals > 1 { "; " (grouped(so_far.missing_intervals)) " quarter-hours are unknown" }
                                        }
                                    }
                                }
                                @match &it.so_far {
                                    Some(so_far) => { td.wide { (tenths(so_far.energy_kwh)) } td { b { (grouped(so_far.total)) } " " small { (it.currency) } } }
                                    None => { td.wide { "–" } td { "–" } }
                                }
                                td { @if let Some(price) = it.price { (price) " " small { "/kWh" } } @else { "–" } }
                            }
                        }
                    }
                }
                p.soft { "The cost includes VAT, and the whole period's fixed and demand charges. The price is that of one more kWh from the grid, without VAT and percentages." }
            }
        }
    })
}
