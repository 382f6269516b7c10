//! XLSX and ZIP.

use std::io::{Cursor, Write};

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::{gives, refuses};

const PLAIN: &[u8] = b"date,main\n2025-01-02,5";

fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(
            *name,
            SimpleFileOptions::default().compression_level(Some(2)),
        )
        .unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn workbook(properties: &str, rows: &str) -> Vec<u8> {
    let book = format!(
        "<workbook>{properties}<sheets><sheet name=\"A\" r:id=\"r1\"/></sheets></workbook>"
    );
    let links = "<Relationships><Relationship Id=\"r1\" Target=\"/xl/s.xml\"/><Relationship Id=\"r2\" Type=\"x/styles\" Target=\"f.xml\"/></Relationships>";
    let header = "<row><c t=\"str\"><v>date</v></c><c t=\"inlineStr\"><is><r><t>ma</t></r><r><t>in</t></r></is></c></row>";
    zipped(&[
        ("xl/workbook.xml", book.as_bytes()),
        ("xl/_rels/workbook.xml.rels", links.as_bytes()),
        ("xl/f.xml", b"<styleSheet><cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"14\"/></cellXfs></styleSheet>"),
        ("xl/s.xml", format!("<worksheet><sheetData>{header}{rows}</sheetData></worksheet>").as_bytes()),
    ])
}

#[test]
fn a_sheet_is_read_as_it_shows() {
    let mut book = Workbook::new();
    book.add_worksheet().set_hidden(true);
    let sheet = book.add_worksheet().set_active(true);
    let format = |code| Format::new().set_num_format(code);
    sheet
        .write(0, 0, "Ablesung")
        .unwrap()
        .write_row(2, 0, ["Datum", "Uhrzeit", "CAFE\u{301}", "flat"])
        .unwrap();
    for (row, day) in [(3, "2025-05-31"), (4, "2025-06-30")] {
        sheet
            .write_with_format(
                row,
                0,
                ExcelDateTime::parse_from_str(day).unwrap(),
                &format("dd\\.mm\\.yyyy"),
            )
            .unwrap();
        sheet
            .write_with_format(row, 1, 8.25 / 24.0, &format("hh:mm"))
            .unwrap();
    }
    sheet
        .write_with_format(3, 2, 10.412, &format("0.0 \"kWh; days\""))
        .unwrap()
        .write(4, 2, "11,5")
        .unwrap();
    sheet
        .write(4, 3, Formula::new("=1+2").set_result("241.29999999999998"))
        .unwrap();
    book.add_worksheet();
    let wanted = "flat import 06-30 06:15 241.3, shop import 05-31 06:15 10.412, shop import 06-30 06:15 11.5";
    let file = book.save_to_buffer().unwrap();
    assert!(gives(&file, "", wanted).notes[0].contains("only the first"));
    gives(zipped(&[("readings.xlsx", &file)]), "", wanted);
}

#[test]
fn a_sheet_may_count_from_1904_and_names_the_row_of_a_bad_cell() {
    let row = |cell: &str| format!("<row r=\"7\"><c r=\"A7\" s=\"1\"><v>44197</v></c>{cell}</row>");
    gives(
        workbook("<workbookPr date1904=\"1\"/>", &row("<c><v>5</v></c>")),
        "",
        "import 01-01 23:00 5",
    );
    gives(
        workbook("", &row("<c><v>5</v></c>")),
        "",
        "import 12-31 23:00 5",
    );
    for (cell, why) in [
        ("<c><f>A1</f></c>", "row 7: a formula has no stored result"),
        ("<c t=\"e\"><v>#N/A</v></c>", "row 7: main: \"#N/A\""),
        ("<c t=\"str\"><v>10.412</v></c>", "--decimal"),
        ("<c r=\"XFD7\"><v>1</v></c>", "1000 columns"),
    ] {
        refuses(workbook("", &row(cell)), "", why);
    }
}

#[test]
fn a_zip_is_read_as_its_one_file_of_data() {
    let beside = [
        ("a/use.CSV", PLAIN),
        ("use.html", b"<p>"),
        ("__MACOSX/a/._use.CSV", b"\0"),
    ];
    gives(zipped(&beside), "", "import 01-01 23:00 5");
    refuses(
        zipped(&[("a.csv", PLAIN), ("b.csv", PLAIN)]),
        "",
        "\"a.csv\", \"b.csv\"",
    );
    refuses(
        zipped(&[("inner.zip", &zipped(&beside))]),
        "",
        "ZIP inside a ZIP",
    );
    refuses(
        zipped(&[("mimetype", b"ods"), ("content.xml", b"<a/>")]),
        "",
        "ODS",
    );
}

#[test]
fn a_zip_that_would_swell_or_lies_about_its_size_is_refused() {
    let with_size = |size: u32| {
        let mut file = zipped(&[("a.csv", PLAIN)]);
        let listed = file.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
        for place in [22, listed + 24] {
            file[place..place + 4].copy_from_slice(&size.to_le_bytes());
        }
        file
    };
    refuses(with_size(70_000_000), "", "would unpack to 70 MB");
    refuses(with_size(PLAIN.len() as u32 - 3), "", "cannot be unpacked");
}
