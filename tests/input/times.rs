//! Times in their many forms. None ever stops the ratings from being read.

use crate::support::*;
use als_gpu::Ratings;
use als_gpu::internals::data::Times;

/// 2024-01-31 and 2024-02-01 at midnight UTC.
const DAYS: [i64; 2] = [1_706_659_200_000, 1_706_745_600_000];

fn with_times(cells: &[&str], format: Option<&str>) -> Ratings {
    let rows: String = cells.iter().map(|cell| format!("1;2;3;{cell}\n")).collect();
    read_with(format!("user;item;rating;time\n{rows}"), &options(|o| o.date_format = format.map(Into::into)))
}

#[track_caller]
fn why_unreadable(ratings: &Ratings) -> String {
    let Times::Unreadable(error) = ratings.contents().times else { panic!("the times were read") };
    error.to_string()
}

#[test]
fn every_form_gives_the_same_instants() {
    for cells in [
        ["1706659200", "1706745600"],
        ["1706659200000", "1706745600000"],
        ["1706659200000000", "1706745600000000"],
        ["1706659200000000000", "1706745600000000000"],
        ["1706659200.0", "1.7067456e9"],
        ["2024-01-31", "2024-02-01 00:00:00"],
        ["2024-01-31T00:00:00.000Z", "2024-02-01T02:00:00+02:00"],
        ["2024-01-31 00:00:00 UTC", "2024/2/1"],
        ["31/01/2024", "01/02/2024 00:00"],
        ["1/31/2024 12:00:00 AM", "2/1/2024"],
        ["1/31/24", "2/1/24"],
        ["31.01.2024", "01.02.2024"],
        ["31 Jan 2024", "February 1, 2024"],
        ["31-Jan-2024", "Thu, 01 Feb 2024 01:00:00 +0100"],
    ] {
        assert_eq!(times(&with_times(&cells, None)), DAYS, "{cells:?}");
    }
    assert_eq!(times(&with_times(&["2/1/2024 1:02:03 PM", "1/31/2024"], None))[0], DAYS[1] + 46_923_000);
}

#[test]
fn open_dates_wait_for_the_flag() {
    mentions(why_unreadable(&with_times(&["01/02/2024"], None)), &["line 2", "--date-format dmy"]);
    assert_eq!(times(&with_times(&["01/02/2024"], Some("dmy"))), [DAYS[1]]);
    assert_eq!(times(&with_times(&["02/01/2024"], Some("mdy"))), [DAYS[1]]);
    assert_eq!(times(&with_times(&["24/01/31"], Some("%y/%m/%d"))), [DAYS[0]]);
    mentions(why_unreadable(&with_times(&["24/01/31"], None)), &["--date-format"]);
    mentions(why_unreadable(&with_times(&["5", "1706745600000"], None)), &["one unit", "--date-format"]);
    assert_eq!(times(&with_times(&["5", "1706745600000"], Some("ms"))), [5, DAYS[1]]);
}

#[test]
fn bad_times_do_not_refuse_the_ratings() {
    for cell in ["", "yesterday", "2024-02-30", "1e300"] {
        let ratings = with_times(&["1706659200", cell], None);
        assert_eq!(values(&ratings), [3.0, 3.0]);
        mentions(why_unreadable(&ratings), &["line 3"]);
    }
    let two = read("user,item,rating,start_date,end_date\n1,2,3,2024-01-31,2024-02-01\n");
    mentions(why_unreadable(&two), &["\"start_date\"", "--columns"]);
}
