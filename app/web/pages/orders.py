from flask import Blueprint, render_template, request
from flask.typing import ResponseReturnValue

from app.errors import InputError
from app.responses.orders.files import FileOptions, OrderFile
from app.responses.orders.ledger import Receipt
from app.responses.orders.listing import latest_orders, other_currencies
from app.responses.orders.matching import ORDER_PERIOD, main_currency
from app.responses.orders.uploads import record_file
from app.responses.settings import ShopSettings
from app.settings import base_url
from app.web.access import requires
from app.web.context import current_service
from app.web.forms.parsing import FORM_ERRORS, parse_form, show_errors

blueprint = Blueprint("orders", __name__, url_prefix="/orders")


@blueprint.get("")
@requires("viewer")
def show() -> str:
    return _page()


@blueprint.post("")
@requires("editor")
def upload() -> ResponseReturnValue:
    try:
        file = request.files.get("file")
        if file is None or not file.filename:
            raise InputError("Choose a file of orders.", "file")
        options = parse_form(FileOptions)
        return _page(*record_file(current_service(), file.stream, file.filename, options))
    except FORM_ERRORS as error:
        return show_errors(error, show)


def _page(file: OrderFile | None = None, receipt: Receipt | None = None) -> str:
    service = current_service()
    shops, address = ShopSettings.load(service), base_url(service)
    with service.db.read() as conn:
        return render_template(
            "orders/index.html",
            file=file,
            receipt=receipt,
            orders=latest_orders(conn, 25),
            currency=main_currency(conn),
            other_currencies=other_currencies(conn),
            days=ORDER_PERIOD.days,
            base_url=address,
            has_secret={"Shopify": bool(shops.shopify_secret), "Stripe": bool(shops.stripe_secret)},
        )
