//! Which topics carry a fleet's batches, and which site each one speaks for.

#[derive(Clone, Debug)]
pub struct Topics {
    /// The loggers' prefix, before and after the site.
    before: String,
    after: String,
}

impl std::str::FromStr for Topics {
    type Err = String;

    fn from_str(prefix: &str) -> Result<Self, String> {
        let is_level = |(before, after): &(&str, &str)| {
            (before.is_empty() || before.ends_with('/'))
                && (after.is_empty() || after.starts_with('/'))
                && !after.contains('+')
                && !prefix.contains('#')
        };
        let (before, after) = prefix
            .trim_end_matches('/')
            .split_once('+')
            .filter(is_level)
            .ok_or("give the loggers' topic prefix with one + in place of the site, such as meterlog/+")?;
        Ok(Self {
            before: before.to_owned(),
            after: after.to_owned(),
        })
    }
}

impl Topics {
    pub fn subscription(&self, group: Option<&str>) -> String {
        let shared = group
            .map(|group| format!("$share/{group}/"))
            .unwrap_or_default();
        format!("{shared}{}+{}/data", self.before, self.after)
    }

    /// A broker's access rules vouch for the topic; nothing vouches for the payload's `site`.
    pub fn site<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic
            .strip_prefix(&self.before)?
            .strip_suffix("/data")?
            .strip_suffix(&self.after)
    }

    pub fn ack(&self, site: &str) -> String {
        format!("{}{site}{}/ack", self.before, self.after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_site_is_the_level_of_the_plus() {
        let topics: Topics = "acme/+/energy/".parse().unwrap();
        assert_eq!(
            topics.subscription(Some("g")),
            "$share/g/acme/+/energy/data"
        );
        assert_eq!(topics.site("acme/plant-a/energy/data"), Some("plant-a"));
        assert_eq!(topics.ack("plant-a"), "acme/plant-a/energy/ack");
        assert!(
            ["meterlog", "a/+/+", "a+/b", "+/#"]
                .iter()
                .all(|prefix| prefix.parse::<Topics>().is_err())
        );
    }
}
