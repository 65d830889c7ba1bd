//! The few ODBC calls that we need, on the system's unixODBC.
//!
//! The library is loaded at its first use, so the binary starts where it is not installed. Values cross as UTF-16
//! whatever the locale, or as UTF-8 if the driver knows no UTF-16. Any call may block for as long as its driver likes,
//! so the caller must bound the wait.

use libloading::Library;
use std::{ffi::c_void, ptr::null_mut, sync::OnceLock, time::Duration};

const LIBRARY_NAMES: [&str; 3] = ["libodbc.so.2", "libodbc.so.1", "libodbc.so"];

/// The state of an error that says that there is no driver manager.
pub const NO_LIBRARY: &str = "IM000";

/// The most UTF-16 units in one value that is read.
const LONGEST_VALUE: usize = 64 * 1024;
const LONGEST_NAME: usize = 256;
const LONGEST_DIAGNOSTIC: usize = 1024;

const SUCCESS: i16 = 0;
const SUCCESS_WITH_INFO: i16 = 1;
const NO_DATA: i16 = 100;
const NULL_DATA: isize = -1;

const ENVIRONMENT: i16 = 1;
const CONNECTION: i16 = 2;
const STATEMENT: i16 = 3;

const ATTR_QUERY_TIMEOUT: i32 = 0;
const ATTR_AUTOCOMMIT: i32 = 102;
const ATTR_LOGIN_TIMEOUT: i32 = 103;
const ATTR_TXN_ISOLATION: i32 = 108;
const ATTR_ODBC_VERSION: i32 = 200;
const VERSION_3: usize = 3;
const AUTOCOMMIT_OFF: usize = 0;
const READ_COMMITTED: usize = 2;

const FETCH_NEXT: u16 = 1;
const NO_PROMPT: u16 = 0;
const IDENTIFIER_QUOTE: u16 = 29;
const ALL_TYPES: i16 = 0;
const INPUT: i16 = 1;
const COMMIT: i16 = 0;
const ROLLBACK: i16 = 1;

const C_CHAR: i16 = 1;
const C_WCHAR: i16 = -8;
const DECIMAL: i16 = 3;
const VARCHAR: i16 = 12;
const WVARCHAR: i16 = -9;
const DIGITS: usize = 19;

type Raw = *mut c_void;

macro_rules! functions {
    ($($field:ident = $symbol:literal ($($argument:ty),*);)*) => {
        struct Functions {
            $($field: unsafe extern "C" fn($($argument),*) -> i16,)*
            _library: Library,
        }

        impl Functions {
            fn find(library: Library) -> Result<Functions, libloading::Error> {
                // SAFETY: the signatures are those of the ODBC 3 headers, and the library lives as long as they do.
                unsafe { Ok(Functions { $($field: *library.get($symbol.as_bytes())?,)* _library: library }) }
            }
        }
    };
}

functions! {
    allocate = "SQLAllocHandle" (i16, Raw, *mut Raw);
    free = "SQLFreeHandle" (i16, Raw);
    set_environment = "SQLSetEnvAttr" (Raw, i32, Raw, i32);
    set_connection = "SQLSetConnectAttrW" (Raw, i32, Raw, i32);
    set_statement = "SQLSetStmtAttrW" (Raw, i32, Raw, i32);
    drivers = "SQLDriversW" (Raw, u16, *mut u16, i16, *mut i16, *mut u16, i16, *mut i16);
    connect = "SQLDriverConnectW" (Raw, Raw, *const u16, i16, *mut u16, i16, *mut i16, u16);
    disconnect = "SQLDisconnect" (Raw);
    information = "SQLGetInfoW" (Raw, u16, Raw, i16, *mut i16);
    type_information = "SQLGetTypeInfoW" (Raw, i16);
    bind = "SQLBindParameter" (Raw, u16, i16, i16, i16, usize, i16, Raw, isize, *mut isize);
    execute = "SQLExecDirectW" (Raw, *const u16, i32);
    count_rows = "SQLRowCount" (Raw, *mut isize);
    count_columns = "SQLNumResultCols" (Raw, *mut i16);
    describe = "SQLDescribeColW" (Raw, u16, *mut u16, i16, *mut i16, *mut i16, *mut usize, *mut i16, *mut i16);
    fetch = "SQLFetch" (Raw);
    get = "SQLGetData" (Raw, u16, i16, Raw, isize, *mut isize);
    end_transaction = "SQLEndTran" (i16, Raw, i16);
    diagnostic = "SQLGetDiagRecW" (i16, Raw, i16, *mut u16, *mut i32, *mut u16, i16, *mut i16);
}

static LOADED: OnceLock<Functions> = OnceLock::new();

pub fn is_loaded() -> bool {
    LOADED.get().is_some()
}

/// A failure is not remembered, so the library may be installed while the agent runs.
fn functions() -> Result<&'static Functions, Error> {
    if let Some(functions) = LOADED.get() {
        return Ok(functions);
    }
    // SAFETY: loading runs the initializers of the system's own driver manager.
    let load = |name| unsafe { Library::new(name) }.and_then(Functions::find);

    let loaded = load(LIBRARY_NAMES[0])
        .or_else(|error| LIBRARY_NAMES[1..].iter().find_map(|name| load(name).ok()).ok_or(error))
        .map_err(|error| Error { state: NO_LIBRARY.to_owned(), text: error.to_string() })?;
    Ok(LOADED.get_or_init(|| loaded))
}

/// What a database or its driver has said.
#[derive(Debug, Clone)]
pub struct Error {
    /// The SQLSTATE, such as `08001`.
    pub state: String,
    pub text: String,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Text(String),
    Number(i64),
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    /// In characters. Zero if there is no limit, or none is known.
    pub width: usize,
}

#[derive(Default)]
pub struct Answer {
    pub columns: Vec<Column>,
    /// Each value as text. NULL is empty.
    pub rows: Vec<Vec<String>>,
    pub changed: u64,
}

fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().collect()
}

fn up_to_nul(units: &[u16]) -> String {
    let length = units.iter().position(|unit| *unit == 0).unwrap_or(units.len());
    String::from_utf16_lossy(&units[..length])
}

/// ODBC passes a numeric attribute in the place of a pointer.
fn attribute(number: usize) -> Raw {
    std::ptr::without_provenance_mut(number)
}

/// A handle that is freed when it is dropped, which must be before its parent is.
struct Handle {
    functions: &'static Functions,
    kind: i16,
    raw: Raw,
}

// SAFETY: ODBC lets a handle move between threads, and this type is not `Sync`.
unsafe impl Send for Handle {}

impl Handle {
    fn environment() -> Result<Handle, Error> {
        let functions = functions()?;
        let mut raw = null_mut();
        // SAFETY: an environment has no parent, and `raw` is valid for the write.
        if unsafe { (functions.allocate)(ENVIRONMENT, null_mut(), &mut raw) } != SUCCESS {
            return Err(Error { state: "HY001".to_owned(), text: "the ODBC driver manager cannot start".to_owned() });
        }

        let environment = Handle { functions, kind: ENVIRONMENT, raw };
        // SAFETY: the handle is live, and this attribute is a number.
        environment.check(unsafe { (functions.set_environment)(raw, ATTR_ODBC_VERSION, attribute(VERSION_3), 0) })?;
        Ok(environment)
    }

    fn child(&self, kind: i16) -> Result<Handle, Error> {
        let mut raw = null_mut();
        // SAFETY: the parent is live, and `raw` is valid for the write.
        self.check(unsafe { (self.functions.allocate)(kind, self.raw, &mut raw) })?;
        Ok(Handle { functions: self.functions, kind, raw })
    }

    /// Takes the result of a call on this handle. False means that there was no data.
    fn check(&self, result: i16) -> Result<bool, Error> {
        match result {
            SUCCESS | SUCCESS_WITH_INFO => Ok(true),
            NO_DATA => Ok(false),
            _ => Err(self.diagnostic()),
        }
    }

    fn diagnostic(&self) -> Error {
        let mut state = [0; 6];
        let mut text = [0; LONGEST_DIAGNOSTIC + 1];
        // SAFETY: the handle is live, the state has room for its five units and a NUL, and the text for what is said.
        unsafe {
            let room = LONGEST_DIAGNOSTIC as i16;
            let diagnostic = self.functions.diagnostic;
            diagnostic(self.kind, self.raw, 1, state.as_mut_ptr(), &mut 0, text.as_mut_ptr(), room, &mut 0)
        };

        let text = Some(up_to_nul(&text)).filter(|text| !text.is_empty());
        Error { state: up_to_nul(&state), text: text.unwrap_or_else(|| "the driver gives no reason".to_owned()) }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        unsafe { (self.functions.free)(self.kind, self.raw) };
    }
}

/// The names of the installed drivers.
pub fn drivers() -> Result<Vec<String>, Error> {
    let environment = Handle::environment()?;
    let mut names = Vec::new();
    loop {
        let mut name = [0; LONGEST_NAME + 1];
        let mut attributes = [0; LONGEST_DIAGNOSTIC + 2];
        // SAFETY: the handle is live, and each buffer has more room than is said.
        let result = unsafe {
            (environment.functions.drivers)(
                environment.raw,
                FETCH_NEXT,
                name.as_mut_ptr(),
                LONGEST_NAME as i16,
                &mut 0,
                attributes.as_mut_ptr(),
                LONGEST_DIAGNOSTIC as i16,
                &mut 0,
            )
        };
        if !environment.check(result)? {
            return Ok(names);
        }
        names.push(up_to_nul(&name));
    }
}

/// How a driver takes and gives text.
#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Utf16,
    Utf8,
}

/// A value in the form in which a driver reads it.
struct Parameter {
    c_type: i16,
    sql_type: i16,
    width: usize,
    /// Ends in a NUL, which `length` does not count. It is made of 16-bit units so that text is aligned.
    buffer: Vec<u16>,
    /// In bytes.
    length: isize,
}

impl Parameter {
    fn of(value: &Value, encoding: Encoding) -> Parameter {
        match value {
            Value::Text(text) if encoding == Encoding::Utf8 => Parameter::narrow(text, VARCHAR, text.len().max(1)),
            Value::Text(text) => {
                let mut buffer = wide(text);
                let units = buffer.len();
                buffer.push(0);
                let sql_type = if text.is_ascii() { VARCHAR } else { WVARCHAR };
                Parameter { c_type: C_WCHAR, sql_type, width: units.max(1), buffer, length: 2 * units as isize }
            }
            // Not every driver has 64-bit integers, and all take digits.
            Value::Number(number) => Parameter::narrow(&number.to_string(), DECIMAL, DIGITS),
        }
    }

    fn narrow(text: &str, sql_type: i16, width: usize) -> Parameter {
        let unit = |pair: &[u8]| u16::from_ne_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]);
        let buffer = text.as_bytes().chunks(2).map(unit).chain([0]).collect();
        Parameter { c_type: C_CHAR, sql_type, width, buffer, length: text.len() as isize }
    }
}

/// A connection on which nothing counts until [`Connection::commit`].
pub struct Connection {
    handle: Handle,
    _environment: Handle,
    statement_timeout: Duration,
    encoding: Encoding,
}

impl Connection {
    pub fn open(string: &str, login_timeout: Duration, statement_timeout: Duration) -> Result<Connection, Error> {
        let string = wide(string);
        let Ok(length) = i16::try_from(string.len()) else {
            return Err(Error { state: "IM012".to_owned(), text: "the connection string is too long".to_owned() });
        };
        let environment = Handle::environment()?;
        let handle = environment.child(CONNECTION)?;
        let mut connection =
            Connection { handle, _environment: environment, statement_timeout, encoding: Encoding::Utf16 };
        let handle = &connection.handle;

        // A driver may lack the time-out and the isolation level, and we can do without them.
        let _ = connection.set(ATTR_LOGIN_TIMEOUT, login_timeout.as_secs() as usize);
        // SAFETY: the handle is live, the string has the length that is said, and no output is asked for.
        handle.check(unsafe {
            let connect = handle.functions.connect;
            connect(handle.raw, null_mut(), string.as_ptr(), length, null_mut(), 0, &mut 0, NO_PROMPT)
        })?;
        let _ = connection.set(ATTR_TXN_ISOLATION, READ_COMMITTED);

        connection.set(ATTR_AUTOCOMMIT, AUTOCOMMIT_OFF)?;
        if connection.statement()?.refuses_utf16() {
            connection.encoding = Encoding::Utf8;
        }
        Ok(connection)
    }

    fn statement(&self) -> Result<Statement, Error> {
        Ok(Statement { handle: self.handle.child(STATEMENT)?, encoding: self.encoding })
    }

    fn set(&self, name: i32, number: usize) -> Result<bool, Error> {
        let handle = &self.handle;
        // SAFETY: the handle is live, and each attribute that is set here is a number.
        handle.check(unsafe { (handle.functions.set_connection)(handle.raw, name, attribute(number), 0) })
    }

    /// What goes around a name that is a keyword. It is empty if the database has no such thing.
    pub fn identifier_quote(&self) -> Result<String, Error> {
        let handle = &self.handle;
        let mut quote = [0_u16; 16];
        // SAFETY: the handle is live, and the buffer has more than the 8 bytes that are said.
        handle.check(unsafe {
            (handle.functions.information)(handle.raw, IDENTIFIER_QUOTE, quote.as_mut_ptr().cast(), 8, &mut 0)
        })?;
        Ok(up_to_nul(&quote).trim().to_owned())
    }

    /// Runs a statement with a `?` for each value, and reads up to `most_rows` of its rows.
    pub fn run(&mut self, sql: &str, values: &[Value], most_rows: usize) -> Result<Answer, Error> {
        // The driver keeps pointers to these, so they are made before the statement and dropped after it.
        let mut parameters: Vec<_> = values.iter().map(|value| Parameter::of(value, self.encoding)).collect();
        let statement = self.statement()?;

        statement.limit_time(self.statement_timeout);
        statement.execute(sql, &mut parameters)?;
        let columns = statement.columns()?;
        if columns.is_empty() {
            return Ok(Answer { changed: statement.changed()?, ..Answer::default() });
        }
        Ok(Answer { rows: statement.rows(&columns, most_rows)?, columns, changed: 0 })
    }

    pub fn commit(&mut self) -> Result<(), Error> {
        self.end_transaction(COMMIT)
    }

    pub fn roll_back(&mut self) -> Result<(), Error> {
        self.end_transaction(ROLLBACK)
    }

    fn end_transaction(&mut self, how: i16) -> Result<(), Error> {
        let handle = &self.handle;
        // SAFETY: the handle is live.
        handle.check(unsafe { (handle.functions.end_transaction)(CONNECTION, handle.raw, how) }).map(drop)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Some drivers would commit what is open, and others would refuse to disconnect.
        let _ = self.roll_back();
        // SAFETY: the handle is live. If it never connected, the call only fails.
        unsafe { (self.handle.functions.disconnect)(self.handle.raw) };
    }
}

struct Statement {
    handle: Handle,
    encoding: Encoding,
}

impl Statement {
    /// No call says so. But every driver can list its types, without any SQL, and we can try to read one's name.
    fn refuses_utf16(&self) -> bool {
        let Handle { functions, raw, .. } = self.handle;
        // SAFETY: the handle is live.
        let listed = self.handle.check(unsafe { (functions.type_information)(raw, ALL_TYPES) });

        let name = Column { name: String::new(), width: 0 };
        listed.is_ok() && self.rows(&[name], 1).is_err()
    }

    fn limit_time(&self, limit: Duration) {
        let Handle { functions, raw, .. } = self.handle;
        // SAFETY: the handle is live, and this attribute is a number.
        unsafe { (functions.set_statement)(raw, ATTR_QUERY_TIMEOUT, attribute(limit.as_secs() as usize), 0) };
    }

    fn execute(&self, sql: &str, parameters: &mut [Parameter]) -> Result<(), Error> {
        let Handle { functions, raw, .. } = self.handle;
        for (number, parameter) in (1..).zip(parameters) {
            let Parameter { c_type, sql_type, width, length, .. } = *parameter;
            let buffer = parameter.buffer.as_mut_ptr().cast();
            // SAFETY: the buffer has `length` bytes, and it and the length stay in place while the statement runs.
            self.handle.check(unsafe {
                (functions.bind)(raw, number, INPUT, c_type, sql_type, width, 0, buffer, length, &mut parameter.length)
            })?;
        }

        let sql = wide(sql);
        // SAFETY: the handle is live, and the text has the length that is said.
        self.handle.check(unsafe { (functions.execute)(raw, sql.as_ptr(), sql.len() as i32) }).map(drop)
    }

    fn changed(&self) -> Result<u64, Error> {
        let mut count = 0;
        // SAFETY: the handle is live, and `count` is valid for the write.
        self.handle.check(unsafe { (self.handle.functions.count_rows)(self.handle.raw, &mut count) })?;
        Ok(count.max(0) as u64)
    }

    fn columns(&self) -> Result<Vec<Column>, Error> {
        let mut count = 0;
        // SAFETY: the handle is live, and `count` is valid for the write.
        self.handle.check(unsafe { (self.handle.functions.count_columns)(self.handle.raw, &mut count) })?;
        (1..=count.max(0) as u16).map(|number| self.column(number)).collect()
    }

    fn column(&self, number: u16) -> Result<Column, Error> {
        let Handle { functions, raw, .. } = self.handle;
        let mut name = [0; LONGEST_NAME + 1];
        let mut width = 0;
        // SAFETY: the handle is live, the name has more room than is said, and each other pointer is valid for a write.
        self.handle.check(unsafe {
            let room = LONGEST_NAME as i16;
            (functions.describe)(raw, number, name.as_mut_ptr(), room, &mut 0, &mut 0, &mut width, &mut 0, &mut 0)
        })?;
        Ok(Column { name: up_to_nul(&name), width })
    }

    fn rows(&self, columns: &[Column], most: usize) -> Result<Vec<Vec<String>>, Error> {
        let mut buffer = vec![0; LONGEST_VALUE + 1];
        let mut rows = Vec::new();
        // SAFETY: the handle is live, and no column is bound.
        while rows.len() < most && self.handle.check(unsafe { (self.handle.functions.fetch)(self.handle.raw) })? {
            let values = (1..).zip(columns).map(|(number, column)| self.value(number, column, &mut buffer));
            rows.push(values.collect::<Result<_, _>>()?);
        }
        Ok(rows)
    }

    fn value(&self, number: u16, column: &Column, buffer: &mut [u16]) -> Result<String, Error> {
        let Handle { functions, raw, .. } = self.handle;
        let room = size_of_val(buffer) as isize;
        let c_type = if self.encoding == Encoding::Utf16 { C_WCHAR } else { C_CHAR };
        let mut length = NULL_DATA;
        // SAFETY: the handle is live and on a row, and the buffer has `room` bytes.
        self.handle
            .check(unsafe { (functions.get)(raw, number, c_type, buffer.as_mut_ptr().cast(), room, &mut length) })?;

        match length {
            NULL_DATA => Ok(String::new()),
            0.. if length < room && self.encoding == Encoding::Utf16 => Ok(up_to_nul(&buffer[..length as usize / 2])),
            0.. if length < room => {
                let bytes: Vec<_> = buffer.iter().flat_map(|unit| unit.to_ne_bytes()).take(length as usize).collect();
                Ok(crate::base::text::decode(&bytes).into_owned())
            }
            _ => Err(Error {
                state: "22001".to_owned(),
                text: format!("a value of {} has more than {LONGEST_VALUE} characters", column.name),
            }),
        }
    }
}
