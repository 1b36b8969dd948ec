//! Tables as people save them, and tables that are safe to open.

mod xlsx;

use unicode_normalization::UnicodeNormalization;

use crate::util::encoding::decode_text;

pub const MAX_ROWS: usize = 100_000;
const MAX_COLUMNS: usize = 100;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// A row that is not empty, with the number that a spreadsheet shows for it.
pub struct Row {
    pub number: usize,
    pub cells: Vec<String>,
}

/// Reads CSV or xlsx, told apart by content. The error completes "The file …".
pub fn read(bytes: &[u8]) -> Result<Vec<Row>, String> {
    match bytes {
        [b'P', b'K', 3, 4, ..] => xlsx::read(bytes),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            Err("is an old .xls workbook, or has a password: save it as .xlsx or CSV".into())
        }
        _ => read_csv(&decode_text(bytes)?),
    }
}

fn read_csv(text: &str) -> Result<Vec<Row>, String> {
    // Excel's own hint, which it does not show as a row.
    let hinted = text.strip_prefix("sep=").and_then(|rest| rest.split_once('\n'));
    let text = hinted.map_or(text, |(_, rest)| rest);
    let heading = text.lines().find(|line| line.contains(char::is_alphabetic)).unwrap_or_default();
    let commonest = DELIMITERS
        .into_iter()
        .rev()
        .max_by_key(|it| heading.bytes().filter(|byte| byte == it).count());
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder
        .has_headers(false)
        .flexible(true)
        .delimiter(commonest.unwrap_or(b','))
        .from_reader(text.as_bytes());

    let mut rows = Vec::new();
    let mut number = 0;
    for record in reader.records() {
        let record = record.map_err(|error| format!("is not CSV: {error}"))?;
        // The reader skips empty lines, which a spreadsheet counts.
        let rest =
            record.position().and_then(|it| text.get(it.byte() as usize..)).unwrap_or_default();
        number += 1 + rest.bytes().take_while(|byte| *byte == b'\n').count();
        for (column, cell) in record.iter().enumerate() {
            place(&mut rows, number, column, cell)?;
        }
    }
    Ok(rows)
}

/// Cells must come in reading order.
fn place(rows: &mut Vec<Row>, number: usize, column: usize, text: &str) -> Result<(), String> {
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(&c));
    if text.is_empty() {
        return Ok(());
    }
    if rows.len() > MAX_ROWS + 1 || column >= MAX_COLUMNS {
        return Err(format!("has over {MAX_ROWS} rows or {MAX_COLUMNS} columns"));
    }
    if rows.last().is_none_or(|row| row.number != number) {
        rows.push(Row { number, cells: Vec::new() });
    }
    if let Some(row) = rows.last_mut() {
        row.cells.resize(column, String::new());
        // What was pasted, or typed on a Mac, must match the text that looks the same.
        row.cells.push(
            text.nfc().map(|c| if ['\u{a0}', '\u{202f}'].contains(&c) { ' ' } else { c }).collect(),
        );
    }
    Ok(())
}

/// Without it Excel reads UTF-8 in a legacy code page.
pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// One line of CSV in which no cell can run as a formula.
pub fn csv_line<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) -> String {
    let quoted = cells
        .into_iter()
        .map(|cell| format!("\"{}\"", defused(cell.as_ref()).replace('"', "\"\"")));
    quoted.collect::<Vec<_>>().join(",") + "\r\n"
}

/// Where the list separator is a semicolon or a tab, a spreadsheet also starts a cell after those.
fn defused(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    let mut at_start = true;
    for character in text.chars() {
        if at_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        safe.push(character);
        at_start = ";\t\r\n".contains(character)
            || at_start && (character.is_whitespace() || character == '"');
    }
    safe
}
