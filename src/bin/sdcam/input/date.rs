//! Dates in their usual spellings. They become keys, which give their order and their spacing.

use super::options::DateOrder;
use crate::text::quoted;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// No date is longer than this.
const MAX_BYTES: usize = 64;

/// The zones whose clocks change in summer, with their hours ahead of UTC. Any other name is taken to be the same
/// throughout a file.
const ZONES: [(&str, f64); 11] = [
    ("est", -5.0),
    ("edt", -4.0),
    ("cst", -6.0),
    ("cdt", -5.0),
    ("mst", -7.0),
    ("mdt", -6.0),
    ("pst", -8.0),
    ("pdt", -7.0),
    ("bst", 1.0),
    ("cet", 1.0),
    ("cest", 2.0),
];

const DAY_SECONDS: f64 = 86_400.0;

/// The number of the day, and the seconds since its midnight, in UTC.
type Key = (i64, f64);

/// The row at fault and what is wrong with it.
type Fault = (usize, String);

/// Whether the text is a date in some order. A plain number is not.
pub(super) fn is_date(text: &str) -> bool {
    [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].iter().any(|&order| key(text, order).is_some())
}

/// The rows from oldest to newest. `stated` is the `--date-order` option.
pub(super) fn chronological(dates: &[String], stated: Option<DateOrder>) -> Result<Vec<usize>, Fault> {
    let keys = keys(dates, stated)?;
    let mut order: Vec<usize> = (0..dates.len()).collect();
    order.sort_by(|&a, &b| keys[a].0.cmp(&keys[b].0).then(keys[a].1.total_cmp(&keys[b].1)));
    match order.windows(2).find(|pair| keys[pair[0]] == keys[pair[1]]) {
        Some(pair) => Err((pair[1], {
            let hint = "remove one, or give --date-order none to take the rows as they come";
            format!("the date {} occurs twice; {hint}", quoted(&dates[pair[1]]))
        })),
        None => Ok(order),
    }
}

/// Each reading of the labels as times: in days if they are dates, as `20240131` and `202401` may be, or as numbers or seasons.
pub(super) fn readings(labels: &[String], stated: Option<DateOrder>) -> Vec<(Vec<f64>, bool)> {
    let days = |order: DateOrder| {
        let day = |text: &String| {
            let is_packed = matches!(text.len(), 6 | 8) && text.bytes().all(|byte| byte.is_ascii_digit());
            let spaced = is_packed.then(|| [&text[..4], &text[4..6], &text[6..]].join("-"));
            key(spaced.as_ref().unwrap_or(text), order).map(|(day, seconds)| day as f64 + seconds / DAY_SECONDS)
        };
        Some((labels.iter().map(day).collect::<Option<_>>()?, true))
    };
    let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].into_iter();
    let season = |text: &String| {
        let (year, next) = text.split_once(['/', '-', '\u{2013}'])?;
        is_next_year(year, next).then(|| year.parse().ok())?
    };
    let number = |text: &String| text.parse().ok().or_else(|| season(text).or(seconds(&text.to_ascii_lowercase())));
    let numbers = labels.iter().map(number).collect::<Option<_>>().map(|numbers| (numbers, false));
    orders.filter(|order| stated.is_none_or(|stated| stated == *order)).filter_map(days).chain(numbers).collect()
}

fn keys(dates: &[String], stated: Option<DateOrder>) -> Result<Vec<Key>, Fault> {
    // Years, serial numbers and YYYYMMDD all sort as numbers.
    let number = |text: &String| Some((0, text.parse::<f64>().ok().filter(|value| value.is_finite())?));
    if let Some(keys) = dates.iter().map(number).collect() {
        return Ok(keys);
    }
    let read = |order: DateOrder| -> Result<Vec<Key>, usize> {
        dates.iter().enumerate().map(|(row, text)| key(text, order).ok_or(row)).collect()
    };
    let not_a_date = |row: usize| {
        let hint = "give --date-order dmy, mdy or ymd, or none if the rows run from oldest to newest";
        (row, format!("{} is not a date like the others; {hint}", quoted(&dates[row])))
    };
    if let Some(order) = stated {
        return read(order).map_err(not_a_date);
    }
    let mut readings = vec![read(DateOrder::Dmy), read(DateOrder::Mdy)];
    // 24-01-31 may start with the year. That reading is rare, so it counts only where the file is in its order.
    let in_order = |keys: &Vec<Key>| keys.is_sorted() || keys.iter().rev().is_sorted();
    if !readings.iter().flatten().any(in_order) {
        readings.extend(read(DateOrder::Ymd).ok().filter(in_order).map(Ok));
    }
    let furthest = readings.iter().filter_map(|reading| reading.as_ref().err().copied()).max().unwrap_or(0);
    let mut valid = readings.into_iter().flatten();
    let first = valid.next().ok_or_else(|| not_a_date(furthest))?;
    match valid.find_map(|other| first.iter().zip(&other).position(|(one, other)| one != other)) {
        Some(row) => {
            let date = quoted(&dates[row]);
            Err((row, format!("the day and month of {date} are ambiguous; give --date-order dmy, mdy or ymd")))
        }
        None => Ok(first),
    }
}

/// `order` applies only where the spelling leaves it open.
fn key(text: &str, order: DateOrder) -> Option<Key> {
    if text.len() > MAX_BYTES {
        return None;
    }
    let text = text.to_ascii_lowercase();
    let (date, seconds) = match text.find(':') {
        Some(colon) => {
            let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
            (date.strip_suffix('t').unwrap_or(date), seconds(&text[date.len()..])?)
        }
        None => (text.as_str(), 0.0),
    };
    let (mut numbers, mut named_month) = (Vec::new(), None);
    for word in date.split([' ', '-', '\u{2013}', '/', '.', ',']).filter(|word| !word.is_empty()) {
        let abbreviates = |name: &&str| word.len() >= 3 && name.starts_with(word);
        if let Some(month) = MONTHS.iter().position(abbreviates) {
            named_month = Some(month as u32 + 1);
        } else if let Some((year, quarter)) = word.split_once('q') {
            named_month = Some(3 * u32::from(quarter.parse::<u8>().ok()?));
            numbers.extend(Some(year).filter(|year| !year.is_empty()));
        } else if !WEEKDAYS.iter().any(abbreviates) {
            numbers.push(["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end)).unwrap_or(word));
        }
    }
    let long = |number: &str| number.len() == 4;
    let (year, month, day) = match (&numbers[..], named_month) {
        (&[year], Some(month)) => (year, month, "1"),
        (&[year, day], Some(month)) if long(year) || (order == DateOrder::Ymd && !long(day)) => (year, month, day),
        (&[day, year], Some(month)) => (year, month, day),
        // A season such as 2012/13. Up to 2011/12 they read as months, from January to December, and keep their order.
        (&[year, next], None) if long(year) && is_season(year, next) && !date.contains(['.', ',', ' ']) => {
            (year, if next == "00" { 1 } else { 12 }, "1")
        }
        (&[year, month] | &[month, year], None) if long(year) && !date.contains(['.', ',', ' ']) => {
            (year, month.parse().ok()?, "1")
        }
        _ if named_month.is_some() || date.trim_end_matches([' ', ',']).contains(',') => return None,
        (&[year, month, day], _) if long(year) || (order == DateOrder::Ymd && !long(day)) => {
            (year, month.parse().ok()?, day)
        }
        (&[month, day, year], _) if order == DateOrder::Mdy => (year, month.parse().ok()?, day),
        (&[day, month, year], _) if order == DateOrder::Dmy => (year, month.parse().ok()?, day),
        _ => return None,
    };
    let year = match (year.len(), year.parse::<u32>().ok()?) {
        (4, year) => year,
        // The POSIX rule for two digits.
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    let day: u32 = day.parse().ok()?;
    let moved = seconds.div_euclid(DAY_SECONDS) as i64;
    let key = || (day_number(year, month, day).saturating_add(moved), seconds.rem_euclid(DAY_SECONDS));
    (1..=days_in(year, month)?).contains(&day).then(key)
}

/// Whether `next` is the following year, or its last two digits, and no month.
fn is_season(year: &str, next: &str) -> bool {
    is_next_year(year, next) && !matches!(next.parse::<u32>(), Ok(1..=12))
}

fn is_next_year(year: &str, next: &str) -> bool {
    let (Ok(year), Ok(end)) = (year.parse::<u16>().map(u32::from), next.parse::<u32>()) else { return false };
    end == year + 1 || (next.len() == 2 && end == (year + 1) % 100)
}

/// The days since the year 0 of the Gregorian calendar.
fn day_number(year: u32, month: u32, day: u32) -> i64 {
    let leap_days = year.div_ceil(4) - year.div_ceil(100) + year.div_ceil(400);
    i64::from(365 * year + leap_days + (1..month).filter_map(|earlier| days_in(year, earlier)).sum::<u32>() + day)
}

fn days_in(year: u32, month: u32) -> Option<u32> {
    match month {
        2 => Some(28 + u32::from(year.is_multiple_of(if year.is_multiple_of(100) { 400 } else { 4 }))),
        4 | 6 | 9 | 11 => Some(30),
        1..=12 => Some(31),
        _ => None,
    }
}

/// The seconds since midnight in UTC of `16:30`, `16:30:05.5+01:00` or `4:30 pm`.
fn seconds(time: &str) -> Option<f64> {
    let end = time.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(time.len());
    let mut parts = time[..end].split(':').map(|part| part.parse::<f64>().ok());
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0.0))?);
    let hour = match time[end..].trim_start().get(..2) {
        Some("am") => hour % 12.0,
        Some("pm") => hour % 12.0 + 12.0,
        _ => hour,
    };
    Some(3600.0 * (hour - offset(&time[end..]).unwrap_or(0.0)) + 60.0 * minute + second)
}

/// The hours ahead of UTC in what follows a time: `+01:00`, `-0500`, `utc+1` or `pm edt`.
fn offset(zone: &str) -> Option<f64> {
    let Some(sign) = zone.find(['+', '-']) else {
        return ZONES.iter().find(|(name, _)| zone.split(' ').any(|word| word == *name)).map(|&(_, hours)| hours);
    };
    let digits = zone[sign + 1..].split(|c: char| !c.is_ascii_digit() && c != ':').next()?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "0"),
    };
    let size = f64::from(hours.parse::<u8>().ok()?) + f64::from(minutes.parse::<u8>().ok()?) / 60.0;
    Some(if zone[sign..].starts_with('-') { -size } else { size })
}

/// Whether the text is a time of day without a date.
pub(super) fn is_time(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit()) && seconds(&text.to_ascii_lowercase()).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_day_agree() {
        let spellings =
            ["2024-01-31", "2024/1/31", "31.01.2024", "31/1/24", "31-Jan-24", "Wed, January 31st, 2024", "2024 Jan 31"];
        // Python's date(2024, 1, 31).toordinal(), and the 366 days of the year 0.
        let day = 738_916 + 366;
        for text in spellings {
            assert_eq!(key(text, DateOrder::Dmy), Some((day, 0.0)), "{text}");
        }
        for text in ["1/31/2024 4:30 PM", "2024-01-31T17:30:00+01:00", "2024-02-01 02:00 +0930", "1/31/24 11:30 EST"] {
            assert_eq!(key(text, DateOrder::Mdy), Some((day, 59_400.0)), "{text}");
        }
        let months = ["2024-03", "Mar 2024", "2024Q1"];
        assert_eq!(months.map(|text| key(text, DateOrder::Dmy)), [Some((day + 30, 0.0)); 3]);
    }

    #[test]
    fn other_text_is_no_date() {
        for text in ["2023-02-29", "2024-13-01", "May", "1.2.3", "2024", "12:30", "1,2,2024", "q1"] {
            assert!(!is_date(text), "{text}");
        }
    }
}
