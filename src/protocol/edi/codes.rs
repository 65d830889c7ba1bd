//! The error codes of acknowledgements, in words of our own. Each function is one of the standards' code lists.

/// X12 elements 720 and 620, in AK3 and IK3. The words follow the segment's name.
pub fn segment_error(code: &str) -> &'static str {
    match code {
        "1" => "is not recognised",
        "2" => "is not expected",
        "3" => "is mandatory and missing",
        "4" => "begins a loop that occurs too often",
        "5" => "occurs too often",
        "6" => "does not belong to this transaction set",
        "7" => "is out of order",
        "I4" => "is one that the implementation guide forbids",
        "I6" => "is missing, though the implementation guide requires it here",
        "I7" => "begins a loop that occurs too seldom",
        "I8" => "occurs too seldom",
        "I9" => "is one that the implementation guide forbids here",
        _ => "has an error",
    }
}

/// X12 elements 723 and 621, in AK4 and IK4.
pub fn element_error(code: &str) -> Option<&'static str> {
    Some(match code {
        "1" => "a mandatory element is missing",
        "2" => "an element that another requires is missing",
        "3" => "there are too many elements",
        "4" => "an element is too short",
        "5" => "an element is too long",
        "6" => "an element has an invalid character",
        "7" => "an element has an invalid code",
        "8" => "a date is invalid",
        "9" => "a time is invalid",
        "10" => "two elements exclude each other",
        "12" => "an element is repeated too often",
        "13" => "an element has too many components",
        "I6" => "an element has a code that the implementation guide does not allow",
        "I9" => "an element that the implementation guide requires here is missing",
        "I10" | "I13" => "an element is one that the implementation guide forbids",
        "I11" => "an element is repeated too seldom",
        "I12" => "an element does not have the form that the implementation guide asks for",
        _ => return None,
    })
}

/// X12 elements 718 and 618, in AK5 and IK5.
pub fn set_error(code: &str) -> Option<&'static str> {
    Some(match code {
        "1" => "this type of transaction set is not taken",
        "2" => "its SE is missing",
        "3" => "its ST and SE have different control numbers",
        "4" => "its SE counts the segments wrongly",
        "5" | "I5" => "some of its segments have errors",
        "6" => "its type (ST01) is missing or invalid",
        "7" => "its control number (ST02) is missing or invalid",
        "8" | "9" | "10" | "11" | "12" | "13" | "15" | "16" | "17" | "24" | "25" | "26" | "27" => SECURITY,
        "18" => "it is outside a functional group, or in one of another kind",
        "19" => "its implementation guide (ST03) is invalid",
        "23" => "another transaction set of its group has the same control number",
        "I6" => "its implementation guide is not one that is taken",
        _ => return None,
    })
}

const SECURITY: &str = "its X12 encryption or authentication could not be handled";

/// X12 element 716, in AK9.
pub fn group_error(code: &str) -> Option<&'static str> {
    Some(match code {
        "1" => "this kind of functional group is not taken",
        "2" => "the group's version (GS08) is not taken",
        "3" => "the group's GE is missing",
        "4" => "the group's GS and GE have different control numbers",
        "5" => "the group's GE counts the transaction sets wrongly",
        "6" => "the group's control number (GS06) is invalid",
        "10" | "11" | "12" | "13" | "14" | "15" | "16" | "17" | "18" | "23" | "24" | "25" | "26" => SECURITY,
        "19" => "another group of its interchange has the same control number",
        "30" => "the group's date is invalid",
        "31" => "the group's time is invalid",
        _ => return None,
    })
}

/// X12 element I18, in TA1.
pub fn interchange_error(code: &str) -> Option<&'static str> {
    Some(match code.parse::<u8>().ok()? {
        1 => "the ISA and IEA have different control numbers",
        2 | 16 => "the standard in ISA11 is not taken",
        3 | 17 => "the version in ISA12 is not taken",
        4 => "the segment terminator is invalid",
        5 => "the sender's qualifier (ISA05) is invalid",
        6 => "the sender's id (ISA06) is invalid",
        7 => "the receiver's qualifier (ISA07) is invalid",
        8 => "the receiver's id (ISA08) is invalid",
        9 => "the receiver's id (ISA08) is not known",
        10 | 11 => "the authorization (ISA01, ISA02) is invalid",
        12 | 13 => "the password (ISA03, ISA04) is invalid",
        14 => "the date (ISA09) is invalid",
        15 => "the time (ISA10) is invalid",
        18 => "the control number (ISA13) is invalid",
        19 => "the request for a TA1 (ISA14) is invalid",
        20 => "the flag for test or production (ISA15) is wrong",
        21 => "the IEA counts the groups wrongly",
        22 => "the envelopes are not nested as they must be",
        23 => "the file ends too early",
        24 => "what is inside the interchange, such as a GS, is invalid",
        25 => "the control number (ISA13) has been used before",
        26 => "the element separator is invalid",
        27 => "the component separator (ISA16) is invalid",
        28..=31 => "the request for a later delivery or a grade of service is invalid",
        _ => return None,
    })
}

/// EDIFACT element 0085, at every level of a CONTRL.
pub fn syntax_error(code: &str) -> Option<&'static str> {
    Some(match code {
        "2" => "the syntax version or level is not taken",
        "3" => "the message version is not taken",
        "7" => "the interchange is addressed to someone else",
        "12" => "a value is invalid",
        "13" => "something mandatory is missing",
        "14" => "a value is not taken at that place",
        "15" => "a segment or element is not taken at that place",
        "16" => "there are too many elements or components",
        "17" => "there is no agreement for it",
        "18" => "there is an error that is not named",
        "19" => "a decimal mark is invalid",
        "20" | "22" => "a separator is invalid",
        "21" => "there is an invalid character",
        "23" => "the sender is not known",
        "24" => "it is too old",
        "25" => "the test flag is not taken",
        "26" => "it has been received before",
        "27" => "its EDIFACT security could not be handled",
        "28" => "a header and its trailer have different references",
        "29" => "a trailer's count is wrong",
        "30" => "some messages are in groups and some are not",
        "31" => "a group has messages of several types",
        "32" => "an envelope is empty",
        "33" => "a segment is outside any message",
        "34" => "a segment tag has a nesting indicator",
        "35" => "a segment occurs too often",
        "36" => "a segment group occurs too often",
        "37" => "an element has the wrong kind of character",
        "38" => "a number has no digit before its decimal mark",
        "39" => "an element is too long",
        "40" => "an element is too short",
        _ => return None,
    })
}

/// The words of one of these lists for a code. A code that it lacks is quoted, and no code gives nothing.
pub fn in_words(code: &str, list: fn(&str) -> Option<&'static str>) -> Option<String> {
    match list(code) {
        Some(words) => Some(words.to_owned()),
        None if code.trim_start_matches('0').is_empty() => None,
        None => Some(format!("error code {code}")),
    }
}
