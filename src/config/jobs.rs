//! `[[job]]`: what is read, and when.

use std::sync::Arc;

use super::{Meter, names};
use crate::{
    document::{Entry, Section},
    model::{Failure, Group, Groups, Result, Zone},
    schedule::Schedule,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub name: String,
    pub schedule: Schedule,
    pub groups: Groups,
}

impl Job {
    pub fn is_for_billing(&self) -> bool {
        self.groups.contains(Group::Energy)
    }
}

/// One job on one meter: the unit whose slots are accounted for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    pub meter: String,
    pub job: Arc<Job>,
}

type JobsAndTasks = (Vec<Arc<Job>>, Vec<Arc<Task>>);

pub fn read(root: &Section<'_>, zone: Zone, meters: &[Meter]) -> Result<JobsAndTasks> {
    let sections = root.each("job", &["name", "schedule", "groups", "meters"])?;
    names::require_unique(&sections)?;
    let usual_groups: Groups = [Group::Energy, Group::Demand].into_iter().collect();
    let mut jobs = Vec::new();
    let mut tasks = Vec::new();
    let mut add = |job: Job, chosen: Option<Vec<String>>| {
        let job = Arc::new(job);
        let read = meters.iter().filter(|meter| {
            offers(meter, job.groups)
                && chosen
                    .as_ref()
                    .is_none_or(|names| names.contains(&meter.name))
        });
        tasks.extend(read.map(|meter| {
            Arc::new(Task {
                meter: meter.name.clone(),
                job: job.clone(),
            })
        }));
        jobs.push(job);
    };
    if sections.is_empty() {
        let schedule = Schedule::parse("* * * * *", zone).map_err(Failure::input)?;
        add(
            Job {
                name: "default".to_owned(),
                schedule,
                groups: usual_groups,
            },
            None,
        );
    }
    for section in &sections {
        let entry = section.need("schedule")?;
        let schedule = Schedule::parse(entry.text()?, zone).map_err(|why| entry.error(why))?;
        let groups = section.or("groups", usual_groups, |entry| {
            Ok(not_empty(entry)?
                .list(Entry::parsed::<Group>)?
                .into_iter()
                .collect())
        })?;
        let chosen = section.maybe("meters", |entry| {
            not_empty(entry)?.list(|item| chosen_meter(item, meters, groups))
        })?;
        add(
            Job {
                name: names::label(section.need("name")?)?,
                schedule,
                groups,
            },
            chosen,
        );
    }
    Ok((jobs, tasks))
}

fn not_empty(entry: Entry<'_>) -> Result<Entry<'_>> {
    if entry.items()?.is_empty() {
        Err(entry.error("an empty list would read nothing; name at least one, or remove this"))
    } else {
        Ok(entry)
    }
}

fn offers(meter: &Meter, groups: Groups) -> bool {
    meter.wiring.as_ref().is_some_and(|wiring| {
        wiring
            .profile
            .groups()
            .iter()
            .any(|group| groups.contains(group))
    })
}

fn chosen_meter(entry: Entry<'_>, meters: &[Meter], groups: Groups) -> Result<String> {
    let meter = names::resolve(entry, entry.text()?, "meter", meters, |meter| &meter.name)?;
    match &meter.wiring {
        None => Err(entry.error(format!(
            "meter {:?} has no `bus`, so it cannot be polled; take it out of this list",
            meter.name
        ))),
        Some(wiring) if !offers(meter, groups) => Err(entry.error(format!(
            "meter {:?} has nothing in this job's groups; its profile has {}",
            meter.name,
            wiring.profile.groups().names().join(", ")
        ))),
        Some(_) => Ok(meter.name.clone()),
    }
}
