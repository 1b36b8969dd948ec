//! The one sheet of a workbook that holds the table.

use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, SheetVisible, Xlsx};

use super::{Row, place};

const MAX_UNPACKED_BYTES: u64 = 128 << 20;

type Sheet = (String, Vec<Row>);

pub fn read(bytes: &[u8]) -> Result<Vec<Row>, String> {
    check_size(bytes)?;
    // A damaged workbook must not take the request down with it.
    let mut sheets = std::panic::catch_unwind(|| filled_sheets(bytes))
        .unwrap_or_else(|_| Err(unreadable("it is damaged")))?;
    let is_named = |(name, _): &Sheet| name.eq_ignore_ascii_case("scopes");
    // In any row, so that a second table under a title is not passed over in silence.
    let has_table = |(_, rows): &Sheet| {
        let holds = |row: &Row, column| row.cells.iter().any(|it| it.eq_ignore_ascii_case(column));
        rows.iter().any(|row| holds(row, "dimension") && holds(row, "value"))
    };
    for is_likely in [is_named, has_table] {
        if sheets.iter().any(is_likely) {
            sheets.retain(is_likely);
        }
    }
    if sheets.len() > 1 {
        let names = Vec::from_iter(sheets.iter().map(|(name, _)| format!("{name:?}"))).join(", ");
        return Err(format!("has data in the sheets {names}: name the right one \"scopes\""));
    }
    Ok(sheets.pop().map(|(_, rows)| rows).unwrap_or_default())
}

fn filled_sheets(bytes: &[u8]) -> Result<Vec<Sheet>, String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let visible =
        workbook.sheets_metadata().iter().filter(|it| it.visible == SheetVisible::Visible);
    let mut sheets = Vec::new();
    for name in visible.map(|it| it.name.clone()).collect::<Vec<_>>() {
        // Cell by cell: one stray cell far away would make a whole range huge.
        let mut cells = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
        let mut rows = Vec::new();
        while let Some(cell) = cells.next_cell().map_err(unreadable)? {
            let (row, column) = cell.get_position();
            let text = text_of(cell.get_value()).ok_or_else(|| {
                format!("has an error or an overlong text in row {}", row as usize + 1)
            })?;
            place(&mut rows, row as usize + 1, column as usize, &text)?;
        }
        sheets.extend((!rows.is_empty()).then_some((name, rows)));
    }
    Ok(sheets)
}

fn text_of(value: &DataRef) -> Option<String> {
    Some(match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        // Every row could name the same one.
        DataRef::SharedString(text) => Some(*text).filter(|text| text.len() <= 2048)?.into(),
        DataRef::String(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::DateTimeIso(text) => text.trim_end_matches("T00:00:00").into(),
        DataRef::DateTime(at) => match at.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::Error(_) => return None,
    })
}

/// By unpacking it, since an archive's own figures can lie.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut left = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(unreadable)?.take(left + 1);
        let size = std::io::copy(&mut part, &mut std::io::sink()).map_err(unreadable)?;
        left = left
            .checked_sub(size)
            .ok_or(format!("unpacks to over {} MiB", MAX_UNPACKED_BYTES >> 20))?;
    }
    Ok(())
}

fn unreadable(cause: impl std::fmt::Display) -> String {
    format!("is not an xlsx workbook that can be read ({cause})")
}
