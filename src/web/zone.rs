//! The time zone of whoever asks, in which days begin and times are written.

use super::{
    messages::given,
    problem::{Answer, Problem},
};
use jiff::{fmt::temporal::DateTimeParser, tz::TimeZone};

/// The first that this machine knows of some names or offsets, such as `Asia/Calcutta,+05:30`. A browser gives both,
/// since its name for a zone may be one that is not installed here.
pub fn read(field: Option<String>) -> Answer<Option<TimeZone>> {
    let Some(list) = given(field) else { return Ok(None) };
    let is_name_or_offset = |text: &&str| text.starts_with(['+', '-']) || TimeZone::get(text).is_ok();
    let parse = |text| DateTimeParser::new().parse_time_zone(text).ok();

    let zone = list.split(',').filter(is_name_or_offset).find_map(parse);
    let complaint = "zone: expected a name that this machine knows, such as Europe/Berlin, or an offset such as +01:00";
    zone.map(Some).ok_or_else(|| Problem::bad(complaint))
}
