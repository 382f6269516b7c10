//! How the shared words, and SQLite's errors, cross into and out of SQL.

use rusqlite::{
    ErrorCode, ToSql,
    types::{FromSql, FromSqlResult, ToSqlOutput, ValueRef},
};

use crate::model::{Cause, EventKind, Failure, Time};

impl ToSql for Time {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        self.0.to_sql()
    }
}

impl FromSql for Time {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_i64().map(Self)
    }
}

macro_rules! stored_by_name {
    ($($name:ty),+) => {$(
        impl ToSql for $name {
            fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
                Ok(self.name().into())
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                value.as_str().map(Self::from_name)
            }
        }
    )+};
}
stored_by_name!(Cause, EventKind);

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, InvalidColumnType, Utf8Error};
        let next_step = match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                return Self::damage(error);
            }
            None if matches!(
                error,
                FromSqlConversionFailure(..) | InvalidColumnType(..) | Utf8Error(..)
            ) =>
            {
                return Self::damage(error);
            }
            Some(ErrorCode::DiskFull) => "the disk is full; free some space",
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
                "another program is writing to it; try again when that is done"
            }
            Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => {
                "check `storage.path`, and that this user may write to the file and its folder"
            }
            Some(ErrorCode::SystemIoFailure) => {
                "check that the disk is not full, and `dmesg` for a failing card"
            }
            _ => "run `meterlog db verify`",
        };
        let message = format!("database: {error}; {next_step}");
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull | ErrorCode::DatabaseBusy | ErrorCode::SystemIoFailure) => {
                Self::disk(message)
            }
            _ => Self::runtime(message),
        }
    }
}
