//! A meter's identity and settings, in words. What a meter refuses to tell is listed, and is no failure.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::MeterClient;
use crate::{
    meter::{Registers, Scale},
    modbus::{Block, BusError, Request},
    model::{Exact, Groups, Result},
};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Info {
    pub meter: String,
    pub profile: String,
    pub description: String,
    pub address: u8,
    pub serial: Option<String>,
    pub ct_ratio: Option<Exact>,
    pub vt_ratio: Option<Exact>,
    /// What one count is worth, in kWh or kW, for each scale that the ratios or a unit register select.
    pub units: Map<String, Value>,
    pub status: Option<String>,
    /// Function 17's reply, whose layout no manual gives.
    pub id_bytes: Option<String>,
    pub settings: Map<String, Value>,
    pub unavailable: Vec<String>,
    pub warning: Option<String>,
}

impl Info {
    /// The key in `units` of the scale that a unit register selects.
    pub const UNIT_REGISTER: &str = "unit";
}

impl MeterClient<'_> {
    pub(super) async fn info(&mut self) -> Result<Info> {
        self.device.forget_identity();
        self.read("info", Groups::default()).await?;
        let scaling = self.device.scaling().cloned().unwrap_or_default();
        let profile = self.device.model.clone();
        let fault = scaling.require_for(&profile, profile.groups()).err();
        let warning = profile.warning(&scaling.basis).map(str::to_owned);
        let mut info = Info {
            meter: self.device.name.clone(),
            profile: profile.name.clone(),
            description: profile.description.clone(),
            address: self.device.target.address,
            warning: fault.map(|fault| fault.to_string()).or(warning),
            ..Info::default()
        };
        for scale in profile.channels.iter().map(|channel| &channel.field.scale) {
            let name = match scale {
                Scale::Fixed(_) => continue,
                Scale::ByRatio { name, .. } => name,
                Scale::ByUnit(_) => Info::UNIT_REGISTER,
            };
            let unit = scale.unit(scaling.factors()).ok();
            info.units.insert(
                name.to_owned(),
                serde_json::to_value(unit).unwrap_or_default(),
            );
        }
        info.serial = scaling.basis.serial;
        info.ct_ratio = scaling.basis.ct_ratio;
        info.vt_ratio = scaling.basis.vt_ratio;
        self.add_settings(&mut info).await?;
        if let Some(bit) = profile.controls.status_ok_bit {
            let in_words = |byte: u8| {
                if byte >> bit & 1 == 1 {
                    "ok".to_owned()
                } else {
                    format!("not ok ({byte:#04x})")
                }
            };
            info.status = self
                .call_with_retries(&Request::Status)
                .await
                .ok()
                .and_then(|data| data.first().copied().map(in_words));
        }
        if profile.controls.reports_id {
            let reply = self
                .master
                .call(
                    &self.device.target,
                    &Request::ReportId,
                    self.device.target.timeout,
                )
                .await;
            info.id_bytes = reply.ok().map(|data| {
                data.iter()
                    .map(|byte| format!("{byte:02X}"))
                    .collect::<Vec<_>>()
                    .join(" ")
            });
        }
        Ok(info)
    }

    async fn add_settings(&mut self, info: &mut Info) -> Result<()> {
        let profile = self.device.model.clone();
        let fitted = self.device.conditions(self.master).await?;
        let mut read: Vec<(Block, Result<Registers, BusError>)> = Vec::new();
        for setting in profile.controls.settings.iter().filter(|setting| {
            setting
                .when
                .as_ref()
                .is_none_or(|when| fitted.contains(when))
        }) {
            if read.iter().all(|(block, _)| *block != setting.block) {
                read.push((setting.block, self.registers(setting.block).await));
            }
            let registers = read
                .iter()
                .find(|(block, _)| *block == setting.block)
                .and_then(|(_, registers)| registers.as_ref().ok());
            match registers.and_then(|registers| setting.value(registers).ok()) {
                Some(value) if setting.choices.is_empty() => drop(info.settings.insert(
                    setting.name.clone(),
                    serde_json::to_value(value).unwrap_or_default(),
                )),
                Some(value) => drop(
                    info.settings
                        .insert(setting.name.clone(), setting.in_words(value).into()),
                ),
                None => info.unavailable.push(setting.name.clone()),
            }
        }
        Ok(())
    }
}
